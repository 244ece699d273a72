//! Registration and renewal for the sealed generation of the SDK.
//!
//! A sealed credential is an encrypted token. It holds the actor's id and its pre-shared key (PSK),
//! which is the actor's TURN password.

use std::sync::Arc;

use actrix_cache::KeyCache;
use actrix_identity::{Acl, ActorId, ActorType, Credential, Psk, RealmId, Refusal};
use actrix_proto::{
    Message,
    actr::ServiceSpec,
    mesh::{Profile, RegisterSealedRequest},
    sealed::{
        AIdCredential, RegisterRequest, RenumberedRegisterRequest, register_response::RegisterOk,
    },
    timestamp,
};
use actrix_time::{Clock, UnixTime};

use super::{
    keys::IssuingKey,
    lifetimes::Lifetimes,
    registrar::{PendingActor, Registrar},
};
use crate::{admission::Admission, failure::Result, profile_limits::CheckedProfile};

/// Registers sealed actors, and renews their credentials.
pub(crate) struct SealedIssuer {
    registrar: Arc<Registrar>,
    admission: Arc<Admission>,
    keys: KeyCache,
    clock: Clock,
    lifetimes: Lifetimes,
}

/// The result of a sealed actor's registration.
pub(crate) struct SealedRegistration {
    /// The reply for the actor.
    pub granted: RegisterOk,
    /// The profile without its spec's files. signaling needs it, as the actor is connected already.
    pub profile: Profile,
}

impl SealedIssuer {
    pub(super) fn new(
        registrar: Arc<Registrar>,
        admission: Arc<Admission>,
        keys: KeyCache,
        clock: Clock,
        lifetimes: Lifetimes,
    ) -> Self {
        Self {
            registrar,
            admission,
            keys,
            clock,
            lifetimes,
        }
    }

    /// Admits and stores a new actor, and gives it an id, a credential and a PSK.
    pub(crate) async fn register(&self, call: RegisterSealedRequest) -> Result<SealedRegistration> {
        let Applicant {
            realm,
            actor_type,
            mut profile,
        } = Applicant::decode(&call.request)?;
        let checked_profile = CheckedProfile::take_from(&mut profile)?;
        let admitted = self
            .admission
            .admit(realm, &actor_type, &call.realm_secret)
            .await?;

        let id = ActorId {
            realm,
            serial: self.registrar.next_serial().await?,
            actor_type,
        };
        let mut actor = PendingActor::new(id, admitted, checked_profile);

        let psk = Psk::random();
        let now = self.clock.now();
        let expires_at = self.lifetimes.credential_expiry(&actor.registration, now);
        let mut granted = self.seal(&actor.id, &psk, expires_at).await?;

        actor.registration.expires_at = expires_at;
        self.registrar.commit(actor, &call.attempt).await?;

        granted.psk = Some(psk.expose().into());
        Ok(SealedRegistration { granted, profile })
    }

    /// Seals the same id and PSK in a new credential.
    ///
    /// The old credential stays valid, because TURN allocations go on using it.
    pub(crate) async fn renew(&self, credential: AIdCredential) -> Result<RegisterOk> {
        let claims = self.keys.verify(credential.into()).await?;
        let now = self.clock.now();
        claims.check(&self.keys.index(), now)?;
        self.admission.check_standing(&claims.actor, now).await?;
        let Some(psk) = &claims.psk else {
            return Err(Refusal::unauthenticated("the credential is not a sealed token").into());
        };

        let expires_at = {
            let registration = self.registrar.find_valid(&claims.actor).await?;
            self.lifetimes.credential_expiry(&registration, now)
        };
        let granted = self.seal(&claims.actor, psk, expires_at).await?;

        let serial = claims.actor.serial;
        self.registrar.extend(serial, expires_at).await?;
        Ok(granted)
    }

    /// A reply that holds a new credential. It leaves out the PSK, which is sent only once.
    async fn seal(&self, actor: &ActorId, psk: &Psk, expires_at: UnixTime) -> Result<RegisterOk> {
        let issuing = IssuingKey::current(&self.keys, self.clock.now()).await?;
        let credential = issuing.key.seal(actor, psk, expires_at);
        let Some(Credential::Sealed { key, token }) = credential else {
            return Err(Refusal::new(500, "the key cannot seal").into());
        };

        let heartbeat_interval = actor
            .generation()
            .heartbeat_interval(self.lifetimes.heartbeat_interval);
        Ok(RegisterOk {
            actr_id: actor.into(),
            credential: AIdCredential {
                encrypted_token: token,
                token_key_id: key.0,
            },
            psk: None,
            credential_expires_at: Some(timestamp(expires_at)),
            signaling_heartbeat_interval_secs: heartbeat_interval.as_secs() as u32,
        })
    }
}

/// What a sealed actor says of itself when it asks to register.
struct Applicant {
    realm: RealmId,
    actor_type: ActorType,
    profile: Profile,
}

/// The two ways in which versions of the sealed protocol number the fields of a `ServiceSpec`.
#[derive(PartialEq, Eq)]
enum Numbering {
    Original,
    /// The numbering of protocol 0.1.7, which the signed generation shares.
    Renumbered,
}

impl Applicant {
    /// Reads a request in either numbering. A spec that an SDK sends decodes in only one of them.
    fn decode(bytes: &[u8]) -> Result<Self, Refusal> {
        let error = match RegisterRequest::decode(bytes) {
            Ok(request) => return Self::new(renumber(request), Numbering::Original),
            Err(error) => error,
        };
        match RenumberedRegisterRequest::decode(bytes) {
            Ok(request) => Self::new(request, Numbering::Renumbered),
            Err(_) => Err(Refusal::invalid("RegisterRequest", error)),
        }
    }

    /// Checks the request's type and ACL. `numbering` is the one in which the request arrived.
    fn new(request: RenumberedRegisterRequest, numbering: Numbering) -> Result<Self, Refusal> {
        let realm = RealmId(request.realm.realm_id);
        let actor_type = ActorType::try_from(&request.actr_type)
            .map_err(|error| Refusal::invalid("actr_type", error))?;
        let acl = match &request.acl {
            Some(acl) => Some(Acl::from_sealed(acl, realm)?),
            None => None,
        };

        let profile = Profile {
            acl: acl.as_ref().map(Into::into),
            spec: request.service_spec,
            ws_address: None,
            renumbered: numbering == Numbering::Renumbered,
        };
        Ok(Self {
            realm,
            actor_type,
            profile,
        })
    }
}

/// Converts a request from the original numbering. Its spec has no name, and is given the type's.
fn renumber(request: RegisterRequest) -> RenumberedRegisterRequest {
    let service_spec = request.service_spec.map(|spec| ServiceSpec {
        name: request.actr_type.name.clone(),
        description: spec.description,
        fingerprint: spec.fingerprint,
        protobufs: spec.protobufs,
        published_at: spec.published_at,
        tags: spec.tags,
    });
    RenumberedRegisterRequest {
        actr_type: request.actr_type,
        realm: request.realm,
        service_spec,
        acl: request.acl,
    }
}
