//! Registration and renewal for the signed generation of the SDK.
//!
//! Each reply gives the actor signed claims, a TURN user name and password, and a renewal token.

use std::sync::Arc;

use actrix_cache::KeyCache;
use actrix_host::{SecretList, Watched};
use actrix_identity::{Acl, ActorId, ActorType, Credential, KeyInfo, RealmId, Refusal, turn};
use actrix_proto::{
    actr::{
        AIdCredential, RegisterRequest, RenewCredentialRequest, TurnCredential,
        register_response::RegisterOk,
    },
    mesh::{Profile, RegisterSignedRequest},
    timestamp,
};
use actrix_time::{Clock, UnixTime};

use super::{
    keys::IssuingKey,
    lifetimes::Lifetimes,
    registrar::Registrar,
    renewal::{AcceptedToken, RenewalToken},
};
use crate::{
    admission::Admission,
    failure::Result,
    packages::Packages,
    registrations::{PreviousToken, Registration},
};

/// Registers signed actors, and renews their credentials.
pub(crate) struct SignedIssuer {
    registrar: Arc<Registrar>,
    admission: Arc<Admission>,
    packages: Packages,
    keys: KeyCache,
    /// The secrets, shared with turn, from which TURN passwords are derived.
    turn_secrets: Watched<SecretList>,
    clock: Clock,
    lifetimes: Lifetimes,
}

impl SignedIssuer {
    pub(super) fn new(
        registrar: Arc<Registrar>,
        admission: Arc<Admission>,
        packages: Packages,
        keys: KeyCache,
        turn_secrets: Watched<SecretList>,
        clock: Clock,
        lifetimes: Lifetimes,
    ) -> Self {
        Self {
            registrar,
            admission,
            packages,
            keys,
            turn_secrets,
            clock,
            lifetimes,
        }
    }

    /// Admits a new actor, checks its package, stores it, and gives it an id and credentials.
    pub(crate) async fn register(&self, call: RegisterSignedRequest) -> Result<RegisterOk> {
        let mut request = call.request.unwrap_or_default();
        let realm = RealmId(request.realm.realm_id);
        let actor_type = ActorType::try_from(&request.actr_type)
            .map_err(|error| Refusal::invalid("actr_type", error))?;
        let mut profile = take_profile(&mut request, realm)?;

        let mut actor = self
            .registrar
            .begin(realm, actor_type, &call.realm_secret, &mut profile)
            .await?;
        actor.package_nonce = self
            .packages
            .check_registration(&request, &actor.id)
            .await?;

        let token = RenewalToken::random();
        let now = self.clock.now();
        actor.registration.renewal_tokens = Some(token.to_stored());
        actor.registration.expires_at = now + self.lifetimes.renewal_token_ttl();

        let granted = self
            .sign(&actor.id, &actor.registration, &token, now)
            .await?;
        self.registrar.commit(actor, &call.attempt).await?;
        Ok(granted)
    }

    /// Issues new credentials for a renewal token, and replaces the token if it is near its end.
    pub(crate) async fn renew(&self, request: RenewCredentialRequest) -> Result<RegisterOk> {
        let actor = ActorId::try_from(&request.actr_id)
            .map_err(|error| Refusal::invalid("actr_id", error))?;
        let presented = RenewalToken::parse(&request.renewal_token)?;
        let mut registration = self.registrar.find_valid(&actor).await?;
        let now = self.clock.now();

        let stored = registration.renewal_tokens.as_ref();
        let stored = stored.ok_or_else(unknown_token)?;
        let accepted = presented
            .accepted_as(stored, now)
            .ok_or_else(unknown_token)?;
        let successor = presented.successor(stored);
        self.admission.check_standing(&actor, now).await?;

        let is_ending = self
            .lifetimes
            .renewal_token_is_ending(registration.expires_at, now);
        let token = match accepted {
            // The actor missed the reply that gave it the successor, and is given it again.
            AcceptedToken::Previous => successor,
            AcceptedToken::Current if is_ending => {
                registration.expires_at = self
                    .replace_token(&registration, &presented, &successor)
                    .await?;
                successor
            }
            AcceptedToken::Current => presented,
        };
        self.sign(&actor, &registration, &token, now).await
    }

    /// Makes `successor` the registration's token, and returns the registration's new expiry.
    async fn replace_token(
        &self,
        registration: &Registration,
        current: &RenewalToken,
        successor: &RenewalToken,
    ) -> Result<UnixTime> {
        let previous = PreviousToken {
            digest: current.digest(),
            until: registration.expires_at,
        };
        let successor_digest = successor.digest();
        let expires_at = registration.expires_at + self.lifetimes.renewal_token_ttl();

        let serial = registration.serial;
        self.registrar
            .replace_renewal_token(serial, &previous, &successor_digest, expires_at)
            .await?;
        Ok(expires_at)
    }

    /// A reply that holds new credentials, and `token` for the next renewal.
    async fn sign(
        &self,
        actor: &ActorId,
        registration: &Registration,
        token: &RenewalToken,
        now: UnixTime,
    ) -> Result<RegisterOk> {
        let IssuingKey { info, key } = IssuingKey::current(&self.keys, self.clock.now()).await?;
        let expires_at = self.lifetimes.credential_expiry(registration, now);
        let Some(Credential::Signed {
            claims, signature, ..
        }) = key.sign(actor, expires_at)
        else {
            return Err(Refusal::new(500, "the key cannot sign").into());
        };

        let token_expires_at = registration.limit_to_admission(registration.expires_at);
        Ok(RegisterOk {
            actr_id: actor.into(),
            credential: AIdCredential {
                key_id: info.id.0,
                claims,
                signature,
            },
            turn_credential: self.turn_credential(actor, registration, &info, now),
            credential_expires_at: Some(timestamp(expires_at)),
            signaling_heartbeat_interval_secs: self.lifetimes.heartbeat_interval.as_secs() as u32,
            signing_pubkey: key.claims_public_key().into(),
            signing_key_id: info.id.0,
            renewal_token: Some(token.to_vec()),
            renewal_token_expires_at: Some(timestamp(token_expires_at)),
        })
    }

    /// The user name and password with which the actor uses the TURN relay.
    fn turn_credential(
        &self,
        actor: &ActorId,
        registration: &Registration,
        key: &KeyInfo,
        now: UnixTime,
    ) -> TurnCredential {
        let issued_at = turn::issue_time(key, now);
        let expires_at = self.lifetimes.credential_expiry(registration, issued_at);

        // turn works out the issuing key from the expiry. That fails if the end of the actor's
        // admission has cut the credential short, so the user name then names the key.
        let is_cut_short = expires_at != issued_at + self.lifetimes.credential_ttl;
        let named_key = is_cut_short.then_some(key.id);

        let username = turn::signed_username(expires_at, actor, named_key);
        let password = turn::signed_password(self.turn_secrets.get().current(), &username);
        TurnCredential {
            username,
            password,
            expires_at: expires_at.as_secs(),
        }
    }
}

/// Checks the request's ACL, and moves its spec and address into a profile.
fn take_profile(request: &mut RegisterRequest, realm: RealmId) -> Result<Profile, Refusal> {
    let acl = match &request.acl {
        Some(acl) => Some(Acl::from_signed(acl, realm)?),
        None => None,
    };
    let ws_address = request.ws_address.take();

    Ok(Profile {
        acl: acl.as_ref().map(Into::into),
        spec: request.service_spec.take(),
        ws_address: ws_address.filter(|address| !address.is_empty()),
        renumbered: false,
    })
}

/// The refusal of a renewal token that the actor's registration does not accept.
fn unknown_token() -> Refusal {
    Refusal::unauthenticated("the renewal token is unknown, expired or another actor's")
}
