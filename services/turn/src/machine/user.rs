//! The user behind an authenticated request, and the rules for how long its credential holds.

use std::{sync::Arc, time::Duration};

use actrix_host::SecretList;
use actrix_identity::{ActorId, Generation, KeyId, KeyIndex, KeyState, Standing};
use actrix_time::UnixTime;

use super::request::{CREDENTIAL_ENDED, ErrorCode, REALM_UNUSABLE};

/// How long an allocation may outlast the credential that created it.
///
/// Clients keep the credential that a call began with, so an allocation must outlast it. It may
/// not do so for ever, because the records that a revocation would find it by are deleted in time.
const MAX_TIME_PAST_CREDENTIAL: Duration = Duration::from_hours(7 * 24);

/// The code of the refusal that [`Standing`] gives for an unusable realm.
const REALM_REFUSAL_CODE: u16 = 403;

/// The key of MESSAGE-INTEGRITY under the long-term credential mechanism (RFC 8489, section 9.2.2).
pub(super) type IntegrityKey = [u8; 16];

/// A snapshot of everything that credentials are checked against.
#[derive(Clone)]
pub(crate) struct CredentialContext {
    /// The keys that credentials are issued under, with their expiry and revocation.
    pub keys: Arc<KeyIndex>,
    /// Which realms are usable and which actors are revoked.
    pub standing: Arc<Standing>,
    /// The shared secrets that the passwords of signed credentials are derived from.
    pub secrets: Arc<SecretList>,
}

/// A STUN user, and the actor whose credential it presents.
#[derive(Clone)]
pub(super) struct User {
    /// The value of USERNAME.
    pub username: Box<str>,
    pub integrity_key: IntegrityKey,
    pub actor: ActorId,
    /// The key that the credential was issued under, if that can be told.
    pub issuing_key: Option<KeyId>,
    /// The last second at which the credential is valid.
    pub valid_until: UnixTime,
}

impl User {
    /// Checks that the user may create an allocation at `now`.
    pub(super) fn check_may_allocate(
        &self,
        context: &CredentialContext,
        now: UnixTime,
    ) -> Result<(), ErrorCode> {
        if let Err(refusal) = context.standing.check(&self.actor, now) {
            return match refusal.code {
                REALM_REFUSAL_CODE => Err(REALM_UNUSABLE),
                _ => Err(CREDENTIAL_ENDED),
            };
        }

        if now > self.valid_until || self.has_unusable_key(&context.keys, now) {
            return Err(CREDENTIAL_ENDED);
        }
        Ok(())
    }

    /// Whether the user may keep an allocation that it already has.
    ///
    /// An unusable realm, a revoked actor and a revoked key each end it. An expired key does not.
    pub(super) fn may_keep_allocation(&self, context: &CredentialContext, now: UnixTime) -> bool {
        now <= self.valid_until + MAX_TIME_PAST_CREDENTIAL
            && context.standing.check(&self.actor, now).is_ok()
            && self.key_state(&context.keys, now) != Some(KeyState::Revoked)
    }

    /// Whether the state of the issuing key rules out a new allocation.
    fn has_unusable_key(&self, keys: &KeyIndex, now: UnixTime) -> bool {
        let Some(state) = self.key_state(keys, now) else {
            return false;
        };
        match self.actor.generation() {
            Generation::Sealed => !state.verifies(),
            // A signed credential's key is only inferred, so the key's age is not held against it.
            Generation::Signed => state == KeyState::Revoked,
        }
    }

    /// The state of the issuing key, or `None` if it is not known which key that is.
    fn key_state(&self, keys: &KeyIndex, now: UnixTime) -> Option<KeyState> {
        self.issuing_key.map(|key| keys.state(key, now))
    }
}
