//! The credentials that one connection has shown and that have verified.
//!
//! A credential is verified once, and then remembered. After that, recognising it in a message
//! costs a comparison of bytes.

use actrix_host::{Limiter, Rate};
use actrix_identity::{ActorId, Claims, Credential, Refusal};
use actrix_time::Clock;

use super::rates::connection_limiter;
use crate::verifier::Verifier;

/// How often a connection may show a credential that must be verified. An honest actor shows a new
/// one once for each renewal.
const VERIFICATION_RATE: Rate = Rate {
    per_second: 2,
    burst: 32,
};

/// Remembers a connection's two newest credentials, and limits how many it may have verified.
pub(super) struct VerifiedCredentials {
    newest: Option<Verified>,
    /// This one is kept because messages with the old credential still arrive after a renewal.
    previous: Option<Verified>,
    verifications: Limiter,
}

struct Verified {
    encoded: Box<[u8]>,
    claims: Claims,
}

impl VerifiedCredentials {
    pub(super) fn new(messages_per_actor: Rate, clock: &Clock) -> Self {
        Self {
            newest: None,
            previous: None,
            verifications: connection_limiter(VERIFICATION_RATE, messages_per_actor, clock),
        }
    }

    /// The claims of an encoded credential, if it is one of those that are remembered.
    pub(super) fn find(&self, encoded: &[u8]) -> Option<&Claims> {
        let mut remembered = self.newest.iter().chain(&self.previous);
        let verified = remembered.find(|verified| *verified.encoded == *encoded)?;
        Some(&verified.claims)
    }

    /// Verifies an encoded credential and remembers it. If the connection is or claims to be the
    /// actor `expected`, the credential must be that actor's.
    pub(super) async fn verify(
        &mut self,
        verifier: &Verifier,
        encoded: &[u8],
        expected: Option<&ActorId>,
    ) -> Result<Claims, Refusal> {
        if !self.verifications.take(1) {
            return Err(Refusal::too_many(
                "this connection has shown too many credentials",
            ));
        }
        let Some(credential) = Credential::decode(encoded) else {
            return Err(Refusal::unauthenticated("the credential cannot be decoded"));
        };

        let canonical = credential.encode();
        let claims = verifier.verify(credential, expected).await?;

        // Only the shorter encoding is kept, so that padding cannot make the connection hold a
        // megabyte.
        let shorter = if encoded.len() <= canonical.len() {
            encoded.to_vec()
        } else {
            canonical
        };
        self.remember(shorter, claims.clone());
        Ok(claims)
    }

    /// Remembers a credential that is known to be genuine, in place of the oldest one.
    pub(super) fn remember(&mut self, encoded: Vec<u8>, claims: Claims) {
        self.previous = self.newest.take();
        self.newest = Some(Verified {
            encoded: encoded.into(),
            claims,
        });
    }

    pub(super) fn forget_all(&mut self) {
        self.newest = None;
        self.previous = None;
    }

    /// Forgets the credentials that belong to anyone but `actor`.
    pub(super) fn keep_only(&mut self, actor: &ActorId) {
        for slot in [&mut self.newest, &mut self.previous] {
            slot.take_if(|verified| verified.claims.actor != *actor);
        }
    }
}
