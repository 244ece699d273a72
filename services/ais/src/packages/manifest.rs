//! A package's `manifest.toml`, which says what actor the package holds and for what platform.

use actrix_identity::{ActorType, Refusal};
use serde::Deserialize;

const MAX_TARGET_BYTES: usize = 128;

/// The part of a manifest that ais reads.
#[derive(Deserialize)]
pub(crate) struct Manifest {
    manufacturer: String,
    name: String,
    version: String,
    binary: Binary,
    /// The id of the manufacturer's key that signed the manifest.
    pub signing_key_id: Option<String>,
}

/// The `[binary]` table of a manifest.
#[derive(Deserialize)]
struct Binary {
    /// The platform that the package is built for.
    target: String,
}

impl Manifest {
    /// Parses a manifest. A refusal names `field`, the field of the request that held it.
    pub(crate) fn parse(field: &str, bytes: &[u8]) -> Result<Self, Refusal> {
        toml::from_slice(bytes).map_err(|error| Refusal::invalid(field, error.message()))
    }

    /// The name of the first field in which the manifest differs from this type and target.
    pub(crate) fn first_difference(
        &self,
        actor_type: &ActorType,
        target: &str,
    ) -> Option<&'static str> {
        if self.manufacturer != actor_type.manufacturer() {
            Some("manufacturer")
        } else if self.name != actor_type.name() {
            Some("name")
        } else if Some(self.version.as_str()) != actor_type.version() {
            Some("version")
        } else if self.binary.target != target {
            Some("target")
        } else {
            None
        }
    }
}

/// Checks the form of a request's `target`, which names the platform of a package.
pub(crate) fn check_target(target: &str) -> Result<(), Refusal> {
    if target.is_empty() || target.len() > MAX_TARGET_BYTES || target.contains(char::is_control) {
        return Err(Refusal::invalid(
            "target",
            "a package needs one, of 1 to 128 bytes without control characters",
        ));
    }
    Ok(())
}
