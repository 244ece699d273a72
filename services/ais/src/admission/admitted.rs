//! A decision to admit an actor, and what must be stored with the actor's registration.

use actrix_store::Db;

use super::{chain::Chain, trust};
use crate::{failure::Result, registrations::AdmittedBy};

/// A decision to admit an actor. It becomes final when [`Admitted::record`] is committed.
pub(crate) enum Admitted {
    /// The realm is open, or the actor showed the realm's secret.
    ByRealm,
    /// The realm admits any genuine package, and the actor says that it has one. The caller must
    /// check the package, and then call [`Admission::confirm`](super::Admission::confirm).
    AsPackage,
    /// The actor showed a capability chain, in a proof or through a ticket.
    ByChain {
        chain: Chain,
        /// The digest of the proof or ticket.
        evidence_digest: Vec<u8>,
    },
}

impl Admitted {
    /// The part of this decision that the actor's registration keeps.
    pub(crate) fn admitted_by(&self) -> AdmittedBy {
        match self {
            Self::ByRealm | Self::AsPackage => AdmittedBy::Realm,
            Self::ByChain {
                chain,
                evidence_digest,
            } => AdmittedBy::Chain {
                until: chain.expires_at,
                evidence_digest: evidence_digest.clone(),
            },
        }
    }

    /// Whether [`Admitted::record`] has anything to write. If not, it need not be called.
    pub(crate) fn needs_recording(&self) -> bool {
        match self {
            Self::ByRealm | Self::AsPackage => false,
            Self::ByChain { .. } => true,
        }
    }

    /// Records the admission in `db`, the transaction that stores the actor with this serial.
    ///
    /// It refuses a chain with a revoked token, and a proof that a request other than `attempt`
    /// has used.
    pub(crate) async fn record(&self, db: &mut Db, serial: u64, attempt: &[u8]) -> Result<()> {
        match self {
            Self::ByRealm | Self::AsPackage => Ok(()),
            Self::ByChain { chain, .. } => {
                chain.record_use(db, attempt).await?;
                trust::record_reliance(db, serial, &chain.trust_ids).await?;
                Ok(())
            }
        }
    }
}
