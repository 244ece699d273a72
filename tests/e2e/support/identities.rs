//! Takes an identity from its actor, and alters it as a forger would.

use actrix_client::{Connection, Credential, Identity, KeyId};

/// Drops the actor's connection, and gives the identity with which it could connect again.
pub(crate) fn disconnect(actor: Connection) -> Identity {
    actor.identity().clone()
}

/// A copy of `identity` whose credential claims that another key issued it.
pub(crate) fn with_key_id(identity: &Identity, claimed_key: KeyId) -> Identity {
    let mut forged = identity.clone();
    match &mut forged.credential {
        Credential::Sealed { key, .. } | Credential::Signed { key, .. } => *key = claimed_key,
    }
    forged
}
