//! A verified capability chain, which is what both a proof and a ticket stand for.
//!
//! A chain is a list of tokens. A root that the realm trusts issues the first one, and the subject
//! of each token issues the next.

use std::fmt::Display;

use actrix_capability::{Path, Rule, SECOND};
use actrix_identity::{ActorType, RealmId, Refusal};
use actrix_store::Db;
use actrix_time::UnixTime;

use super::trust::{self, TrustId};
use crate::{failure::Result, nonces::Nonce};

/// A chain whose signatures have been verified. [`Chain::record_use`] checks for revocations.
pub(crate) struct Chain {
    pub(super) expires_at: UnixTime,
    /// The DID of the realm's root from which the chain descends.
    pub(super) root: String,
    /// The chain's tokens from the holder's to the root's, then the realm's trust in the root.
    pub(super) trust_ids: Vec<TrustId>,
    /// The nonce that lets a proof be used only once. A ticket may be used again, and has none.
    pub(super) proof_nonce: Option<Nonce>,
}

impl Chain {
    /// Refuses the chain if one of its tokens has been revoked, and otherwise spends its proof.
    ///
    /// `db` is the transaction that stores the actor or ticket that the chain is used for.
    pub(super) async fn record_use(&self, db: &mut Db, attempt: &[u8]) -> Result<()> {
        // Without this lock, a revocation and this transaction could each miss the other.
        db.exclude_changes().await?;

        if let Some(position) = trust::first_revoked(db, &self.trust_ids).await? {
            let broken = actrix_capability::Error::Broken {
                rule: Rule::Revocation,
                position,
            };
            return Err(capability_refusal(broken).into());
        }

        if let Some(nonce) = &self.proof_nonce {
            nonce.spend(db, attempt).await?;
        }
        Ok(())
    }
}

/// The capability that a chain must grant for an actor of this type to register in the realm.
pub(super) fn capability_to_register(
    realm: RealmId,
    actor_type: &ActorType,
) -> Result<Path, Refusal> {
    actrix_capability::admission::path(realm.0, actor_type.manufacturer(), actor_type.name())
        .map_err(capability_refusal)
}

/// The refusal, with status 403, of a proof or ticket.
pub(super) fn capability_refusal(cause: impl Display) -> Refusal {
    Refusal::realm(format_args!("capability: {cause}"))
}

/// The second that contains a token's time, which counts nanoseconds since the Unix epoch.
pub(super) fn second_of(unix_nanos: u64) -> UnixTime {
    UnixTime::from_secs(unix_nanos / SECOND)
}

/// The first whole second after a token's time.
pub(super) fn second_after(unix_nanos: u64) -> UnixTime {
    UnixTime::from_secs(unix_nanos / SECOND + 1)
}
