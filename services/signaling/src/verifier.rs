//! Verifies actors' credentials against the keys from ks and the standing from ais.
//!
//! Verifying a credential takes cryptography, so a connection does it once for each credential.
//! The checks of the time, the key's state and the standing are cheap enough for every message.

use actrix_cache::{KeyCache, StandingCache};
use actrix_identity::{ActorId, Claims, Credential, KeyId, KeyInfo, KeyState, Refusal};
use actrix_proto::sealed::register_response::RegisterOk;
use actrix_time::UnixTime;

/// Decides whether credentials are genuine and live, and whether their actors may act.
pub(crate) struct Verifier {
    keys: KeyCache,
    standing: StandingCache,
}

/// The refusal of a credential that is not for the actor which the connection is or claims to be.
pub(crate) fn another_actors_credential() -> Refusal {
    Refusal::unauthenticated("the credential is another actor's")
}

impl Verifier {
    pub(crate) fn new(keys: KeyCache, standing: StandingCache) -> Self {
        Self { keys, standing }
    }

    /// Returns the claims of a credential that this mesh has issued, to the actor `expected` if one
    /// is given. The credential may have expired; [`Self::check_live`] tells.
    pub(crate) async fn verify(
        &self,
        credential: Credential,
        expected: Option<&ActorId>,
    ) -> Result<Claims, Refusal> {
        let mut claims = self.keys.verify(credential).await?;
        // Only turn needs the actor's pre-shared key, so signaling does not keep it.
        claims.psk = None;

        if expected.is_some_and(|actor| *actor != claims.actor) {
            return Err(another_actors_credential());
        }

        // The credential proves that its realm exists, but the news may still be on its way here.
        self.standing.wait_for_realm(claims.actor.realm).await;
        Ok(claims)
    }

    /// Returns the claims of a sealed credential that ais has just granted. They are taken on ais's
    /// word, which spares decrypting the credential.
    pub(crate) async fn accept_grant(&self, granted: &RegisterOk) -> Result<Claims, Refusal> {
        let valid_until = match granted.credential_expires_at {
            Some(expiry) => UnixTime::from_i64(expiry.seconds),
            None => UnixTime::EPOCH,
        };
        let claims = Claims {
            actor: ActorId::try_from(&granted.actr_id).map_err(Refusal::unavailable)?,
            key: KeyId(granted.credential.token_key_id),
            valid_until,
            psk: None,
        };

        // The realm or the key may be so new that ais knows of it before this replica does.
        self.standing.wait_for_realm(claims.actor.realm).await;
        self.keys.require_listed(claims.key).await?;
        Ok(claims)
    }

    /// Returns the state of a verified credential's key, unless it or the credential has ended.
    pub(crate) fn check_live(&self, claims: &Claims, now: UnixTime) -> Result<KeyState, Refusal> {
        claims.check(&self.keys.index(), now)
    }

    /// Whether ks once made a key with this id, and that key no longer verifies.
    pub(crate) async fn has_key_ended(&self, key: KeyId) -> Result<bool, Refusal> {
        let newest = self.keys.index().newest;
        if key > newest {
            return Ok(false);
        }
        Ok(self.keys.get(key).await?.is_none())
    }

    /// The key that issues credentials at the time `now`, if there is one.
    pub(crate) fn current_key(&self, now: UnixTime) -> Option<KeyInfo> {
        self.keys.index().current(now).copied()
    }

    /// The public key with which actors verify each other's signed credentials.
    pub(crate) async fn public_key(&self, id: KeyId) -> Result<Vec<u8>, Refusal> {
        match self.keys.get(id).await? {
            Some(key) => Ok(key.claims_public_key().into()),
            None => {
                let message = format!("key {} is unknown, revoked or expired", id.0);
                Err(Refusal::not_found(message))
            }
        }
    }

    /// Refuses an actor that is revoked, or whose realm is not usable.
    pub(crate) fn check_standing(&self, actor: &ActorId, now: UnixTime) -> Result<(), Refusal> {
        self.standing.get().check(actor, now)
    }

    /// Does as [`Self::check_standing`], but lets an actor pass if its realm is not known yet.
    pub(crate) fn check_standing_if_known(
        &self,
        actor: &ActorId,
        now: UnixTime,
    ) -> Result<(), Refusal> {
        let standing = self.standing.get();
        if !standing.knows(actor.realm) {
            return Ok(());
        }
        standing.check(actor, now)
    }

    /// Refuses an actor that is revoked, and says nothing about its realm.
    pub(crate) fn check_not_revoked(&self, actor: &ActorId) -> Result<(), Refusal> {
        self.standing.get().check_not_revoked(actor)
    }
}
