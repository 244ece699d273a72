//! Where a mesh is, and its HTTP calls.

use std::{path::Path, sync::Arc};

use actrix_capability::Token;
use actrix_host::Remote;
use actrix_identity::Refusal;
use actrix_proto::Message;
use bytes::Bytes;
use http::{Method, Response};
use serde_json::Value;

use crate::Error;

/// The two URLs of a mesh. Clones share their HTTP connections.
#[derive(Clone)]
pub struct Mesh {
    pub(crate) signaling: Arc<Remote>,
    ais: Arc<Remote>,
    pub(crate) traceparent: Option<String>,
}

pub(crate) fn unreachable(server: &Remote, cause: impl ToString) -> Error {
    Error::Unreachable {
        server: server.authority().to_owned(),
        cause: cause.to_string(),
    }
}

impl Mesh {
    /// `ws://host/signaling/ws` and `http://host/ais`. With `wss` and `https`, the system's authorities are trusted.
    pub fn new(signaling_url: &str, ais_url: &str) -> Result<Self, Error> {
        Self::trusting(signaling_url, ais_url, None)
    }

    /// As [`Self::new`], trusting the authorities in `ca_file` instead.
    pub fn trusting(
        signaling_url: &str,
        ais_url: &str,
        ca_file: Option<&Path>,
    ) -> Result<Self, Error> {
        let remote = |url| {
            Remote::new(url, ca_file)
                .map(Arc::new)
                .map_err(Error::unusable)
        };
        Ok(Self {
            signaling: remote(signaling_url)?,
            ais: remote(ais_url)?,
            traceparent: None,
        })
    }

    /// Has the mesh record everything sent through the result under this W3C trace.
    pub fn traced(self, traceparent: &str) -> Self {
        Self {
            traceparent: Some(traceparent.to_owned()),
            ..self
        }
    }

    async fn post(
        &self,
        path: &str,
        content_type: &str,
        secret: &str,
        body: Vec<u8>,
    ) -> Result<Response<Bytes>, Error> {
        let mut headers = vec![
            ("content-type", content_type),
            (actrix_proto::REALM_SECRET_HEADER, secret),
            ("traceparent", self.traceparent.as_deref().unwrap_or("")),
        ];
        headers.retain(|(_, value)| !value.is_empty());
        self.ais
            .call(Method::POST, path, &headers, body)
            .await
            .map_err(|error| unreachable(&self.ais, error))
    }

    pub(crate) async fn protobuf<T: Message + Default>(
        &self,
        path: &str,
        secret: &str,
        request: &impl Message,
    ) -> Result<T, Error> {
        let reply = self
            .post(
                path,
                "application/x-protobuf",
                secret,
                request.encode_to_vec(),
            )
            .await?;
        match T::decode(reply.body().clone()) {
            Ok(decoded) if !reply.body().is_empty() => Ok(decoded),
            _ => Err(Refusal::new(
                reply.status().as_u16(),
                "the answer is not the mesh's; check the AIS URL",
            )
            .into()),
        }
    }

    async fn json(&self, path: &str, body: String) -> Result<Value, Error> {
        let reply = self.post(path, "text/plain", "", body.into()).await?;
        let json: Value = serde_json::from_slice(reply.body()).unwrap_or_default();
        match reply.status().as_u16() {
            200 => Ok(json),
            code => Err(Refusal::new(
                code,
                json["error"]
                    .as_str()
                    .unwrap_or("check the AIS URL")
                    .to_owned(),
            )
            .into()),
        }
    }

    /// Trades a proof, from `actrix_capability::admission::prove`, for a ticket that stands in for the realm secret.
    pub async fn ticket(&self, proof: &str) -> Result<String, Error> {
        self.json("/tickets", proof.to_owned()).await?["ticket"]
            .as_str()
            .map(str::to_owned)
            .ok_or_else(Error::unexpected)
    }

    /// Ends the identities that were admitted under the revoked token, and says how many there were. The mesh needs
    /// the `revoked` token itself unless its issuer is a root.
    pub async fn publish_revocation(
        &self,
        revocation: &Token,
        revoked: Option<&Token>,
    ) -> Result<u64, Error> {
        let tokens: Vec<_> = [Some(revocation), revoked]
            .into_iter()
            .flatten()
            .cloned()
            .collect();
        let reply = self
            .json(
                "/revocations",
                Token::list_to_json(&tokens).map_err(Error::unusable)?,
            )
            .await?;
        reply["ended_identities"]
            .as_u64()
            .ok_or_else(Error::unexpected)
    }
}
