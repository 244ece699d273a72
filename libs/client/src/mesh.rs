//! Where a mesh is, and the HTTP calls to its identity service (ais).

use std::{path::Path, sync::Arc};

use actrix_capability::Token;
use actrix_http::Remote;
use actrix_identity::Refusal;
use actrix_proto::{Message, REALM_SECRET_HEADER};
use bytes::Bytes;
use http::{Method, Response, StatusCode};
use serde_json::Value;

use crate::Error;

/// The two URLs of a mesh. Clones share their HTTP connections.
#[derive(Clone)]
pub struct Mesh {
    /// The server of the WebSocket.
    pub(crate) signaling: Arc<Remote>,
    /// The server that registers and renews signed actors.
    ais: Arc<Remote>,
    /// The W3C trace context that goes with every message, if there is one.
    pub(crate) traceparent: Option<String>,
}

impl Mesh {
    /// Describes a mesh by its URLs, such as `ws://host/signaling/ws` and `http://host/ais`.
    ///
    /// Nothing is connected yet. With `wss` and `https`, the system's certificate authorities are
    /// trusted.
    ///
    /// # Errors
    ///
    /// [`Error::Unusable`] if a URL is malformed or has another scheme.
    pub fn new(signaling_url: &str, ais_url: &str) -> Result<Self, Error> {
        Self::trusting(signaling_url, ais_url, None)
    }

    /// Works like [`Self::new`], but trusts the authorities in the PEM file `ca_file`, if given.
    ///
    /// # Errors
    ///
    /// [`Error::Unusable`] if a URL or the file cannot be used.
    pub fn trusting(
        signaling_url: &str,
        ais_url: &str,
        ca_file: Option<&Path>,
    ) -> Result<Self, Error> {
        let signaling = Remote::new(signaling_url, ca_file).map_err(Error::unusable)?;
        let ais = Remote::new(ais_url, ca_file).map_err(Error::unusable)?;

        Ok(Self {
            signaling: Arc::new(signaling),
            ais: Arc::new(ais),
            traceparent: None,
        })
    }

    /// Has the mesh record everything that is sent through the result under this W3C trace.
    pub fn traced(self, traceparent: &str) -> Self {
        Self {
            traceparent: Some(traceparent.to_owned()),
            ..self
        }
    }

    /// Trades a proof for a ticket, which stands in for the realm's secret for ten minutes.
    ///
    /// [`actrix_capability::admission::prove`] makes the proof.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the mesh does not accept the proof, or [`Error::Unreachable`].
    pub async fn ticket(&self, proof: &str) -> Result<String, Error> {
        let reply = self.post_text("/tickets", proof.to_owned()).await?;
        match reply["ticket"].as_str() {
            Some(ticket) => Ok(ticket.to_owned()),
            None => Err(Error::unexpected_answer()),
        }
    }

    /// Ends the identities that were admitted under a revoked token, and says how many there were.
    ///
    /// The mesh needs the `revoked` token itself, unless its issuer is a root of the realm.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the mesh does not accept the revocation, [`Error::Unusable`] if the
    /// tokens are too long for one list, or [`Error::Unreachable`].
    pub async fn publish_revocation(
        &self,
        revocation: &Token,
        revoked: Option<&Token>,
    ) -> Result<u64, Error> {
        let mut tokens = vec![revocation.clone()];
        tokens.extend(revoked.cloned());
        let list = Token::list_to_json(&tokens).map_err(Error::unusable)?;

        let reply = self.post_text("/revocations", list).await?;
        let ended_identities = reply["ended_identities"].as_u64();
        ended_identities.ok_or_else(Error::unexpected_answer)
    }

    /// Posts a protobuf message to ais, and decodes the reply, whatever its status.
    pub(crate) async fn post_protobuf<T: Message + Default>(
        &self,
        path: &str,
        realm_secret: &str,
        request: &impl Message,
    ) -> Result<T, Error> {
        let content_type = "application/x-protobuf";
        let body = request.encode_to_vec();
        let reply = self.post(path, content_type, realm_secret, body).await?;

        // An empty body would decode as a message with no fields.
        if !reply.body().is_empty()
            && let Ok(decoded) = T::decode(reply.body().clone())
        {
            return Ok(decoded);
        }

        let problem = "the answer is not the mesh's; check the AIS URL";
        Err(Refusal::new(reply.status().as_u16(), problem).into())
    }

    /// Posts text to ais, and reads the JSON of the reply. Any status but 200 is a refusal.
    async fn post_text(&self, path: &str, body: String) -> Result<Value, Error> {
        let reply = self.post(path, "text/plain", "", body.into()).await?;
        let json: Value = serde_json::from_slice(reply.body()).unwrap_or_default();
        if reply.status() == StatusCode::OK {
            return Ok(json);
        }

        let problem = json["error"].as_str().unwrap_or("check the AIS URL");
        Err(Refusal::new(reply.status().as_u16(), problem.to_owned()).into())
    }

    /// Posts `body` to ais. An empty `realm_secret` is not sent.
    async fn post(
        &self,
        path: &str,
        content_type: &str,
        realm_secret: &str,
        body: Vec<u8>,
    ) -> Result<Response<Bytes>, Error> {
        let mut headers = vec![
            ("content-type", content_type),
            (REALM_SECRET_HEADER, realm_secret),
            ("traceparent", self.traceparent.as_deref().unwrap_or("")),
        ];
        headers.retain(|(_, value)| !value.is_empty());

        let reply = self.ais.call(Method::POST, path, &headers, body).await;
        reply.map_err(|error| Error::unreachable(&self.ais, error))
    }
}
