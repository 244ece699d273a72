//! What a party needs in order to call the others, or to be called by them.

use std::path::PathBuf;

use actrix_host::{FileError, Lifecycle, SecretDir, SecretList, Watched};
use actrix_time::Clock;

use crate::party::Party;

/// A running party: who it is, its secrets, its clock and its life cycle.
#[derive(Clone)]
pub struct Member {
    pub party: Party,
    /// The directory that holds the keys of this party's hops, among its other secrets.
    pub secrets: SecretDir,
    /// The directory of certificates for mutual TLS on every hop, or `None` for plain text.
    pub tls_dir: Option<PathBuf>,
    pub clock: Clock,
    pub lifecycle: Lifecycle,
}

impl Member {
    /// The keys of the hop from this party to `callee`, which are reloaded when their file changes.
    pub(crate) fn hop_keys(&self, callee: Party) -> Result<Watched<SecretList>, FileError> {
        self.secrets.watch(&self.party.hop_secret(callee))
    }
}
