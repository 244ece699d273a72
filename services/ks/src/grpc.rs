//! `actrix.v1.Keys`, and `ks.v1.KeyServer` for callers written against the first generation.

use std::sync::Arc;

use actrix_host::Lifecycle;
use actrix_identity::{Key, KeyId, KeyInfo};
use actrix_proto::{
    ks::{
        GenerateKeyRequest, GenerateKeyResponse, GetSecretKeyRequest, GetSecretKeyResponse,
        HealthCheckRequest, HealthCheckResponse, key_server_server::KeyServer,
    },
    mesh::{KeyBundle, KeyIndex, KeyRequest, ListKeysRequest, keys_server::Keys},
};
use actrix_rpc::check_in_request;
use actrix_store::Revisions;
use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::{StreamExt, stream, stream::BoxStream};
use tonic::{Request, Response, Status};

use crate::vault::Vault;

type Reply<T> = Result<Response<T>, Status>;

pub(crate) struct Service {
    pub vault: Arc<Vault>,
    pub revisions: Revisions,
    pub lifecycle: Lifecycle,
}

/// Another replica may reach the database, so the caller should try again.
fn unavailable(error: actrix_store::Error) -> Status {
    Status::unavailable(error.to_string())
}

/// The same failure, with the code that `ks.v1` gives it.
fn internal(error: actrix_store::Error) -> Status {
    Status::internal(error.to_string())
}

fn no_key(id: u32) -> Status {
    Status::not_found(format!(
        "key {id} is unknown, revoked or past its tolerance"
    ))
}

impl Service {
    async fn open(
        &self,
        id: u32,
        failed: fn(actrix_store::Error) -> Status,
    ) -> Result<(KeyInfo, KeyBundle), Status> {
        self.vault
            .open(KeyId(id))
            .await
            .map_err(failed)?
            .ok_or_else(|| no_key(id))
    }
}

#[tonic::async_trait]
impl Keys for Service {
    type WatchStream = BoxStream<'static, Result<KeyIndex, Status>>;

    async fn list(&self, _: Request<ListKeysRequest>) -> Reply<KeyIndex> {
        Ok(Response::new(
            (&self.vault.index().await.map_err(unavailable)?).into(),
        ))
    }

    async fn watch(&self, request: Request<ListKeysRequest>) -> Reply<Self::WatchStream> {
        let mut revisions = self.revisions.clone();
        revisions.mark_unchanged();
        let first = self.list(request).await?.into_inner();
        // The stream ends when the database is lost, which sends the caller to a replica that still has it.
        let later = stream::unfold(
            (self.vault.clone(), revisions),
            |(vault, mut revisions)| async move {
                revisions.changed().await.ok()?;
                (*revisions.borrow_and_update())?;
                Some((
                    KeyIndex::from(&vault.index().await.ok()?),
                    (vault, revisions),
                ))
            },
        );
        Ok(Response::new(
            stream::iter([first])
                .chain(later)
                .map(Ok)
                .take_until(self.lifecycle.closing())
                .boxed(),
        ))
    }

    async fn get_verifying(&self, request: Request<KeyRequest>) -> Reply<KeyBundle> {
        Ok(KeyBundle {
            signing: None,
            ..self.open(request.get_ref().key_id, unavailable).await?.1
        }
        .into())
    }

    async fn get_signing(&self, request: Request<KeyRequest>) -> Reply<KeyBundle> {
        Ok(self
            .open(request.get_ref().key_id, unavailable)
            .await?
            .1
            .into())
    }

    async fn replace(&self, request: Request<KeyRequest>) -> Reply<KeyIndex> {
        let index = self
            .vault
            .generate(Some(KeyId(request.get_ref().key_id)))
            .await
            .map_err(unavailable)?;
        Ok(Response::new((&index).into()))
    }

    async fn revoke(&self, request: Request<KeyRequest>) -> Reply<KeyIndex> {
        let id = request.get_ref().key_id;
        Ok(Response::new(
            (&self
                .vault
                .revoke(KeyId(id))
                .await
                .map_err(unavailable)?
                .ok_or_else(|| no_key(id))?)
                .into(),
        ))
    }
}

#[tonic::async_trait]
impl KeyServer for Service {
    async fn generate_key(
        &self,
        request: Request<GenerateKeyRequest>,
    ) -> Reply<GenerateKeyResponse> {
        check_in_request(&request, &request.get_ref().credential, "generate_key").await?;
        let key_id = self.vault.generate(None).await.map_err(internal)?.newest.0;
        let (info, bundle) = self.open(key_id, internal).await?;
        let public_key = BASE64_STANDARD.encode(
            Key::from_bundle(&bundle)
                .ok_or_else(|| no_key(key_id))?
                .sealing_key(),
        );
        Ok(GenerateKeyResponse {
            key_id,
            public_key,
            expires_at: info.expires_at,
            tolerance_seconds: info.tolerance,
        }
        .into())
    }

    async fn get_secret_key(
        &self,
        request: Request<GetSecretKeyRequest>,
    ) -> Reply<GetSecretKeyResponse> {
        let key_id = request.get_ref().key_id;
        check_in_request(
            &request,
            &request.get_ref().credential,
            &format!("get_secret_key:{key_id}"),
        )
        .await?;
        let (info, bundle) = self.open(key_id, internal).await?;
        let secret_key = BASE64_STANDARD.encode(bundle.opening_key);
        Ok(GetSecretKeyResponse {
            key_id,
            secret_key,
            expires_at: info.expires_at,
            tolerance_seconds: info.tolerance,
        }
        .into())
    }

    async fn health_check(&self, _: Request<HealthCheckRequest>) -> Reply<HealthCheckResponse> {
        Ok(Response::new(HealthCheckResponse {
            status: "healthy".into(),
            service: "ks".into(),
            backend: self.vault.store.backend().into(),
            key_count: self.vault.index().await.map_err(internal)?.keys.len() as u32,
            timestamp: self.vault.clock.unix(),
        }))
    }
}
