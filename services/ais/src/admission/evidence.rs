//! Tells apart the kinds of evidence that an actor may present in place of a realm's secret.

use actrix_capability::{Envelope, admission::read_proof};

use crate::{hashes, registrations::AdmittedBy};

/// Every ticket starts with this.
pub(super) const TICKET_PREFIX: &str = "ticket.";

/// Evidence whose kind is known from its form. It has not been verified.
pub(super) enum Evidence<'a> {
    /// A signed envelope that carries a capability chain.
    Proof(Box<Envelope>),
    /// A random string that ais gave out in exchange for a proof.
    Ticket(&'a str),
}

impl<'a> Evidence<'a> {
    /// Returns `None` if `presented` is of no known kind, and an error if it is a malformed proof.
    pub(super) fn parse(presented: &'a str) -> Result<Option<Self>, actrix_capability::Error> {
        if let Some(proof) = read_proof(presented) {
            return Ok(Some(Self::Proof(Box::new(proof?))));
        }
        if presented.starts_with(TICKET_PREFIX) {
            return Ok(Some(Self::Ticket(presented)));
        }
        Ok(None)
    }
}

/// The digest under which a piece of evidence is stored. The evidence itself never is.
pub(super) fn digest(presented: &str) -> Vec<u8> {
    hashes::digest(&[presented.as_bytes()])
}

/// Whether `presented` is the very proof or ticket that admitted an actor.
pub(super) fn is_original(admitted_by: &AdmittedBy, presented: &str) -> bool {
    match admitted_by {
        AdmittedBy::Realm => false,
        AdmittedBy::Chain {
            evidence_digest, ..
        } => hashes::constant_time_eq(evidence_digest, &digest(presented)),
    }
}
