//! The renewal token, with which a signed actor gets a new credential.
//!
//! Only a digest of the token is stored. Near its expiry the token gets a successor, which is
//! derived from it and a stored salt, and both work until the old one expires. So a renewal whose
//! reply was lost can simply be repeated.

use actrix_identity::Refusal;
use actrix_time::UnixTime;

use crate::{hashes, registrations::RenewalTokens};

/// A renewal token, as an actor holds it.
pub(super) struct RenewalToken([u8; 32]);

/// A token that an actor has presented, and that its registration accepts.
pub(super) enum AcceptedToken {
    /// It is the newest token of the registration.
    Current,
    /// It has been succeeded, but has not expired yet.
    Previous,
}

impl RenewalToken {
    /// The first token of a new registration.
    pub(super) fn random() -> Self {
        Self(rand::random())
    }

    /// Reads the `renewal_token` field of a request.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, Refusal> {
        match bytes.try_into() {
            Ok(token) => Ok(Self(token)),
            Err(_) => Err(Refusal::invalid("renewal_token", "it must be 32 bytes")),
        }
    }

    /// The token's bytes, for the reply to the actor.
    pub(super) fn to_vec(&self) -> Vec<u8> {
        self.0.to_vec()
    }

    /// The digest under which the token is stored.
    pub(super) fn digest(&self) -> Vec<u8> {
        hashes::digest(&[&self.0])
    }

    /// What a new registration stores of its first token. The salt is random.
    pub(super) fn to_stored(&self) -> RenewalTokens {
        RenewalTokens {
            current_digest: self.digest(),
            previous: None,
            salt: rand::random::<[u8; 16]>().to_vec(),
        }
    }

    /// The token that follows this one. It is the same each time that it is asked for.
    pub(super) fn successor(&self, stored: &RenewalTokens) -> Self {
        Self(hashes::mac(&stored.salt, &self.0))
    }

    /// Which of a registration's tokens this is, or `None` if it is neither or has expired.
    pub(super) fn accepted_as(
        &self,
        stored: &RenewalTokens,
        now: UnixTime,
    ) -> Option<AcceptedToken> {
        let digest = self.digest();
        if hashes::constant_time_eq(&digest, &stored.current_digest) {
            return Some(AcceptedToken::Current);
        }

        let previous = stored.previous.as_ref()?;
        if hashes::constant_time_eq(&digest, &previous.digest) && now <= previous.until {
            return Some(AcceptedToken::Previous);
        }
        None
    }
}
