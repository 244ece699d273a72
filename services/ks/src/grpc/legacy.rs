//! `ks.v1.KeyServer`, for callers that were written against the key server of the first, sealed
//! generation. They know only the key pair that seals and opens tokens.

use std::sync::Arc;

use actrix_identity::{Key, KeyId};
use actrix_proto::{
    ks::{
        GenerateKeyRequest, GenerateKeyResponse, GetSecretKeyRequest, GetSecretKeyResponse,
        HealthCheckRequest, HealthCheckResponse, key_server_server::KeyServer,
    },
    mesh,
};
use actrix_rpc::check_in_request;
use actrix_time::Clock;
use base64::{Engine, prelude::BASE64_STANDARD};
use tonic::{Request, Response, Status};

use super::reply::{Reply, internal, no_such_key};
use crate::key_store::{DecryptedKey, KeyStore};

pub(crate) struct LegacyService {
    pub keys: Arc<KeyStore>,
    /// The kind of database, which the health check reports.
    pub backend: &'static str,
    pub clock: Clock,
}

impl LegacyService {
    /// A key that still verifies credentials, with all its material.
    async fn key(&self, id: KeyId) -> Result<DecryptedKey, Status> {
        let key = self.keys.get(id).await.map_err(internal)?;
        key.ok_or_else(|| no_such_key(id))
    }
}

#[tonic::async_trait]
impl KeyServer for LegacyService {
    async fn generate_key(
        &self,
        request: Request<GenerateKeyRequest>,
    ) -> Reply<GenerateKeyResponse> {
        let credential = &request.get_ref().credential;
        check_in_request(&request, credential, "generate_key").await?;

        let index = self.keys.generate(None).await.map_err(internal)?;
        let id = index.newest;
        let stored = self.key(id).await?;
        let key = Key::from_bundle(&stored.bundle).ok_or_else(|| no_such_key(id))?;

        let info = mesh::KeyInfo::from(&stored.info);
        Ok(Response::new(GenerateKeyResponse {
            key_id: id.0,
            public_key: BASE64_STANDARD.encode(key.sealing_key()),
            expires_at: info.expires_at,
            tolerance_seconds: info.tolerance,
        }))
    }

    async fn get_secret_key(
        &self,
        request: Request<GetSecretKeyRequest>,
    ) -> Reply<GetSecretKeyResponse> {
        let id = KeyId(request.get_ref().key_id);
        let credential = &request.get_ref().credential;
        let signed_payload = format!("get_secret_key:{id}");
        check_in_request(&request, credential, &signed_payload).await?;

        let stored = self.key(id).await?;

        let info = mesh::KeyInfo::from(&stored.info);
        Ok(Response::new(GetSecretKeyResponse {
            key_id: id.0,
            secret_key: BASE64_STANDARD.encode(stored.bundle.opening_key),
            expires_at: info.expires_at,
            tolerance_seconds: info.tolerance,
        }))
    }

    async fn health_check(&self, _: Request<HealthCheckRequest>) -> Reply<HealthCheckResponse> {
        let index = self.keys.index().await.map_err(internal)?;

        Ok(Response::new(HealthCheckResponse {
            status: "healthy".into(),
            service: "ks".into(),
            backend: self.backend.into(),
            key_count: index.keys.len() as u32,
            timestamp: self.clock.unix(),
        }))
    }
}
