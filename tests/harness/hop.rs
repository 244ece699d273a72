//! Lets a test take the place of a service, or of the operator, on the gRPC hop between services.

use std::path::Path;

use actrix_host::{Lifecycle, SecretDir};
use actrix_rpc::{Member, Party};
use actrix_time::Clock;

/// A member of the mesh that acts as `party`, without TLS, using the hop keys in `secrets_dir`.
pub(crate) fn member(party: Party, secrets_dir: &Path, clock: &Clock) -> Member {
    Member {
        party,
        secrets: SecretDir::new(secrets_dir),
        tls_dir: None,
        clock: clock.clone(),
        lifecycle: Lifecycle::default(),
    }
}
