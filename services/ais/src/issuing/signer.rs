//! Writes the reply that gives a signed actor its claims, its TURN login and its renewal token.

use actrix_cache::KeyCache;
use actrix_host::{SecretList, Watched};
use actrix_identity::{ActorId, Credential, KeyInfo, Refusal, turn};
use actrix_proto::{
    actr::{AIdCredential, TurnCredential, register_response::RegisterOk},
    timestamp,
};
use actrix_time::{Clock, UnixTime};

use super::{keys::IssuingKey, lifetimes::Lifetimes, renewal::IssuedToken};
use crate::{failure::Result, registrations::Registration};

/// Signs credentials with the current key.
pub(super) struct Signer {
    pub keys: KeyCache,
    /// The secrets, shared with turn, from which TURN passwords are derived.
    pub turn_secrets: Watched<SecretList>,
    pub clock: Clock,
    pub lifetimes: Lifetimes,
}

impl Signer {
    /// A reply that holds new credentials, and `token` for the next renewal.
    pub(super) async fn sign(
        &self,
        actor: &ActorId,
        registration: &Registration,
        token: &IssuedToken,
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

        let token_expires_at = registration.limit_to_admission(token.expires_at);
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
            renewal_token: Some(token.token.to_vec()),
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
        let issuance = turn::Issuance::of(key, &self.keys.index(), now);
        let expires_at = self
            .lifetimes
            .credential_expiry(registration, issuance.time);

        // turn works out the issuing key from the expiry. That fails if the end of the actor's
        // admission has cut the credential short, so the user name then names the key.
        let is_cut_short = expires_at != issuance.time + self.lifetimes.credential_ttl;
        let named_key = if is_cut_short {
            Some(key.id)
        } else {
            issuance.named_key
        };

        let username = turn::signed_username(expires_at, actor, named_key);
        let password = turn::signed_password(self.turn_secrets.get().current(), &username);
        TurnCredential {
            username,
            password,
            expires_at: expires_at.as_secs(),
        }
    }
}
