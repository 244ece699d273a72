//! The identity that the mesh grants at registration and at each renewal.

use std::time::Duration;

use actrix_identity::{ActorId, Credential, Psk, turn};
use actrix_proto::{
    Message,
    actr::{self, register_response, renew_credential_response},
    frame::reply,
    sealed,
};
use base64::{Engine, prelude::BASE64_STANDARD};

use crate::{Error, Mesh, Registration};

/// The heartbeat interval to keep if the mesh names none.
const DEFAULT_HEARTBEAT_INTERVAL: Duration = Duration::from_secs(30);

/// An actor's id, with all that is needed to connect as that actor and to keep the id.
#[derive(Clone)]
#[non_exhaustive]
pub struct Identity {
    /// The actor's id, which a renewal does not change.
    pub id: ActorId,
    /// The secret that proves the id to the mesh.
    pub credential: Credential,
    /// When the credential expires, in Unix seconds. It is 0 if the mesh did not say.
    pub expires_at: u64,
    /// How often the mesh expects a heartbeat.
    pub heartbeat: Duration,
    /// The user name for the mesh's TURN server. It changes with the credential.
    pub turn_username: String,
    /// The password that goes with `turn_username`.
    pub turn_password: String,
    /// The secret with which a signed actor renews. A sealed actor has none, because it renews
    /// with its credential.
    pub renewal_token: Vec<u8>,
    /// The names and values that are added to the signaling URL beside the credential.
    pub parameters: Vec<(String, String)>,
}

impl Identity {
    /// Registers a signed actor, without connecting it.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the mesh refuses the registration, or [`Error::Unreachable`].
    pub async fn register(mesh: &Mesh, registration: &Registration) -> Result<Self, Error> {
        let request = registration.to_signed();
        let reply: actr::RegisterResponse = mesh
            .post_protobuf("/register", &registration.secret, &request)
            .await?;

        match reply.result.ok_or_else(Error::unexpected_answer)? {
            register_response::Result::Success(granted) => {
                Self::from_signed_grant(granted, registration.url_parameters())
            }
            register_response::Result::Error(error) => Err(error.into()),
        }
    }

    /// Renews a signed actor's credential, whether or not the actor is connected.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the mesh refuses, or [`Error::Unreachable`]. A refusal with the code
    /// 401 means that the identity has ended. After any error, `self` is unchanged.
    pub async fn renew(&mut self, mesh: &Mesh) -> Result<(), Error> {
        let request = actr::RenewCredentialRequest {
            actr_id: (&self.id).into(),
            renewal_token: self.renewal_token.clone(),
        };
        let reply: actr::RenewCredentialResponse =
            mesh.post_protobuf("/renew", "", &request).await?;

        match reply.result.ok_or_else(Error::unexpected_answer)? {
            renew_credential_response::Result::Success(granted) => {
                *self = Self::from_signed_grant(granted, self.parameters.clone())?;
                Ok(())
            }
            renew_credential_response::Result::Error(error) => Err(error.into()),
        }
    }

    /// Reads what the mesh grants a signed actor, at registration or renewal.
    fn from_signed_grant(
        granted: register_response::RegisterOk,
        parameters: Vec<(String, String)>,
    ) -> Result<Self, Error> {
        let expiry = granted.credential_expires_at.unwrap_or_default();

        Ok(Self {
            id: ActorId::try_from(&granted.actr_id)?,
            credential: granted.credential.into(),
            expires_at: expiry.seconds as u64,
            heartbeat: heartbeat_interval(granted.signaling_heartbeat_interval_secs),
            turn_username: granted.turn_credential.username,
            turn_password: granted.turn_credential.password,
            renewal_token: granted.renewal_token.unwrap_or_default(),
            parameters,
        })
    }

    /// Reads the answer to a sealed actor's registration or renewal.
    ///
    /// Only a registration brings the pre-shared key that the TURN password is made of. After a
    /// renewal, the password stays `earlier_password`.
    pub(crate) fn from_sealed_answer(
        answer: reply::Payload,
        earlier_password: &str,
        parameters: Vec<(String, String)>,
    ) -> Result<Self, Error> {
        let reply::Payload::Register(encoded) = answer else {
            return Err(Error::unexpected_answer());
        };
        let response = sealed::RegisterResponse::decode(encoded).map_err(Error::unusable)?;
        let granted = match response.result.ok_or_else(Error::unexpected_answer)? {
            sealed::register_response::Result::Success(granted) => granted,
            sealed::register_response::Result::Error(error) => return Err(error.into()),
        };

        let id = ActorId::try_from(&granted.actr_id)?;
        let credential = Credential::from(granted.credential.clone());
        let expiry = granted.credential_expires_at.unwrap_or_default();

        let token = &granted.credential.encrypted_token;
        let turn_username = turn::sealed_username(id.realm, credential.key(), token);
        let turn_password = match granted.psk.map(<[u8; 32]>::try_from) {
            Some(Ok(psk)) => turn::sealed_password(&Psk::from(psk)),
            Some(Err(_)) | None => earlier_password.to_owned(),
        };

        Ok(Self {
            id,
            credential,
            expires_at: expiry.seconds as u64,
            heartbeat: heartbeat_interval(granted.signaling_heartbeat_interval_secs),
            turn_username,
            turn_password,
            renewal_token: Vec::new(),
            parameters,
        })
    }

    /// The identity that follows this sealed one, given the answer to its renewal.
    pub(crate) fn after_sealed_renewal(&self, answer: reply::Payload) -> Result<Self, Error> {
        Self::from_sealed_answer(answer, &self.turn_password, self.parameters.clone())
    }

    /// All the parameters of a signaling URL that connects as this identity.
    pub(crate) fn url_parameters(&self) -> Vec<(String, String)> {
        let mut parameters = self.parameters.clone();
        let mut add = |name: &str, value: String| parameters.push((name.to_owned(), value));

        match &self.credential {
            Credential::Sealed { key, token } => {
                add("token_key_id", key.to_string());
                add("token", BASE64_STANDARD.encode(token));
            }
            Credential::Signed {
                key,
                claims,
                signature,
            } => {
                add("key_id", key.to_string());
                add("claims", BASE64_STANDARD.encode(claims));
                add("signature", BASE64_STANDARD.encode(signature));
            }
        }
        add("actor_id", self.id.to_string());

        parameters
    }
}

/// Reads the heartbeat interval of a grant, in which 0 means that the mesh names none.
fn heartbeat_interval(seconds: u32) -> Duration {
    match seconds {
        0 => DEFAULT_HEARTBEAT_INTERVAL,
        _ => Duration::from_secs(seconds.into()),
    }
}
