//! Asking for an identity, and what the mesh grants.

use std::time::Duration;

use actrix_identity::{ActorId, ActorType, Credential, Psk, RealmId, Rule, turn};
use actrix_proto::{
    actr::{
        self, ServiceSpec, acl_rule::SourceRealm, register_response, renew_credential_response,
    },
    sealed,
};
use base64::{Engine, prelude::BASE64_STANDARD};

use crate::{Error, Mesh};

/// What an actor asks to be. The type decides the generation: `acme:echo:1.0.0` is signed, `acme+echo` is sealed.
#[derive(Clone)]
#[non_exhaustive]
pub struct Registration {
    pub realm: RealmId,
    pub actor_type: ActorType,
    /// The realm's secret, a ticket or a proof; empty for an open realm.
    pub secret: String,
    /// `None` leaves it to the realm's default.
    pub acl: Option<Vec<Rule>>,
    pub spec: Option<ServiceSpec>,
    pub ws_address: Option<String>,
    /// Added to the signaling URL, such as `latitude` and `longitude`.
    pub parameters: Vec<(String, String)>,
}

impl Registration {
    pub fn new(realm: u32, actor_type: &str, secret: &str) -> Result<Self, Error> {
        let (realm, actor_type, secret) = (RealmId(realm), actor_type.parse()?, secret.to_owned());
        Ok(Self {
            realm,
            actor_type,
            secret,
            acl: None,
            spec: None,
            ws_address: None,
            parameters: Vec::new(),
        })
    }

    /// Lets actors of this type, in the same realm, start talking to it.
    pub fn allow(mut self, caller: &str) -> Result<Self, Error> {
        self.acl.get_or_insert_default().push(Rule {
            allow: true,
            realm: Some(self.realm),
            actor_type: Some(caller.parse()?),
        });
        Ok(self)
    }

    /// The request of the signed generation, as LINKED.
    #[doc(hidden)]
    pub fn to_signed(&self) -> actr::RegisterRequest {
        let rule = |rule: &Rule| actr::AclRule {
            permission: rule.allow.into(),
            from_type: rule.actor_type.as_ref().map(Into::into).unwrap_or_default(),
            source_realm: Some(rule.realm.map_or(SourceRealm::AnyRealm(true), |realm| {
                SourceRealm::RealmId(realm.0)
            })),
        };
        actr::RegisterRequest {
            actr_type: (&self.actor_type).into(),
            realm: actr::Realm {
                realm_id: self.realm.0,
            },
            service_spec: self.spec.clone(),
            acl: self.acl.as_ref().map(|rules| actr::Acl {
                rules: rules.iter().map(rule).collect(),
            }),
            ws_address: self.ws_address.clone(),
            auth_mode: Some(actr::RegisterAuthMode::Linked.into()),
            ..Default::default()
        }
    }

    /// The request of the sealed generation.
    #[doc(hidden)]
    pub fn to_sealed(&self) -> sealed::RegisterRequest {
        let rule = |rule: &Rule| {
            let realm = rule.realm.map(|realm| actr::Realm { realm_id: realm.0 });
            let principal = sealed::acl_rule::Principal {
                realm,
                actr_type: rule.actor_type.as_ref().map(Into::into),
            };
            sealed::AclRule {
                principals: vec![principal],
                permission: rule.allow.into(),
            }
        };
        let spec = |ServiceSpec {
                        description,
                        fingerprint,
                        protobufs,
                        published_at,
                        tags,
                        ..
                    }| sealed::ServiceSpec {
            description,
            fingerprint,
            protobufs,
            published_at,
            tags,
        };
        sealed::RegisterRequest {
            actr_type: (&self.actor_type).into(),
            realm: actr::Realm {
                realm_id: self.realm.0,
            },
            service_spec: self.spec.clone().map(spec),
            acl: self.acl.as_ref().map(|rules| sealed::Acl {
                rules: rules.iter().map(rule).collect(),
            }),
        }
    }

    /// The sealed generation has no other place for the secret, and shows it at every connect.
    pub(crate) fn url_parameters(&self) -> Vec<(String, String)> {
        let secret = (self.actor_type.version().is_none() && !self.secret.is_empty())
            .then(|| ("realm_secret".to_owned(), self.secret.clone()));
        self.parameters.iter().cloned().chain(secret).collect()
    }
}

/// An identity, with all that is needed to connect as it and to keep it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Identity {
    pub id: ActorId,
    pub credential: Credential,
    /// Unix seconds.
    pub expires_at: u64,
    pub heartbeat: Duration,
    pub turn_username: String,
    pub turn_password: String,
    /// Empty for a sealed actor, which renews with its credential.
    pub renewal_token: Vec<u8>,
    /// What is added to the signaling URL beside the credential.
    pub parameters: Vec<(String, String)>,
}

fn heartbeat(seconds: u32) -> Duration {
    Duration::from_secs(if seconds == 0 { 30 } else { seconds.into() })
}

impl Identity {
    /// Registers a signed actor, without connecting.
    pub async fn register(mesh: &Mesh, registration: &Registration) -> Result<Self, Error> {
        let reply: actr::RegisterResponse = mesh
            .protobuf("/register", &registration.secret, &registration.to_signed())
            .await?;
        match reply.result.ok_or_else(Error::unexpected)? {
            register_response::Result::Success(granted) => {
                Self::signed(granted, registration.url_parameters())
            }
            register_response::Result::Error(error) => Err(error.into()),
        }
    }

    /// Renews a signed actor, connected or not.
    pub async fn renew(&mut self, mesh: &Mesh) -> Result<(), Error> {
        let request = actr::RenewCredentialRequest {
            actr_id: (&self.id).into(),
            renewal_token: self.renewal_token.clone(),
        };
        let reply: actr::RenewCredentialResponse = mesh.protobuf("/renew", "", &request).await?;
        match reply.result.ok_or_else(Error::unexpected)? {
            renew_credential_response::Result::Success(granted) => {
                Self::signed(granted, self.parameters.clone()).map(|renewed| *self = renewed)
            }
            renew_credential_response::Result::Error(error) => Err(error.into()),
        }
    }

    fn signed(
        granted: register_response::RegisterOk,
        parameters: Vec<(String, String)>,
    ) -> Result<Self, Error> {
        Ok(Self {
            id: (&granted.actr_id).try_into()?,
            credential: granted.credential.into(),
            expires_at: granted
                .credential_expires_at
                .map_or(0, |at| at.seconds as u64),
            heartbeat: heartbeat(granted.signaling_heartbeat_interval_secs),
            turn_username: granted.turn_credential.username,
            turn_password: granted.turn_credential.password,
            renewal_token: granted.renewal_token.unwrap_or_default(),
            parameters,
        })
    }

    /// A renewal brings no PSK, so the password stays `earlier_password`.
    pub(crate) fn sealed(
        reply: sealed::RegisterResponse,
        earlier_password: &str,
        parameters: Vec<(String, String)>,
    ) -> Result<Self, Error> {
        let granted = match reply.result.ok_or_else(Error::unexpected)? {
            sealed::register_response::Result::Success(granted) => granted,
            sealed::register_response::Result::Error(error) => return Err(error.into()),
        };
        let (id, credential) = (
            ActorId::try_from(&granted.actr_id)?,
            Credential::from(granted.credential.clone()),
        );
        let psk = granted
            .psk
            .and_then(|psk| <[u8; 32]>::try_from(psk).ok())
            .map(Psk::from);
        Ok(Self {
            expires_at: granted
                .credential_expires_at
                .map_or(0, |at| at.seconds as u64),
            heartbeat: heartbeat(granted.signaling_heartbeat_interval_secs),
            turn_username: turn::sealed_username(
                id.realm,
                credential.key(),
                &granted.credential.encrypted_token,
            ),
            turn_password: psk
                .as_ref()
                .map_or_else(|| earlier_password.to_owned(), turn::sealed_password),
            renewal_token: Vec::new(),
            id,
            credential,
            parameters,
        })
    }

    /// All the parameters of a signaling URL that connects as this identity.
    pub(crate) fn url_parameters(&self) -> Vec<(String, String)> {
        let base64 = |bytes| BASE64_STANDARD.encode(bytes);
        let credential = match &self.credential {
            Credential::Sealed { key, token } => {
                vec![("token_key_id", key.to_string()), ("token", base64(token))]
            }
            Credential::Signed {
                key,
                claims,
                signature,
            } => {
                vec![
                    ("key_id", key.to_string()),
                    ("claims", base64(claims)),
                    ("signature", base64(signature)),
                ]
            }
        };
        let own = credential
            .into_iter()
            .chain([("actor_id", self.id.to_string())])
            .map(|(name, value)| (name.to_owned(), value));
        self.parameters.iter().cloned().chain(own).collect()
    }
}
