//! The mesh that this program joins, and the actor types that it uses there.

use actr_protocol::{ActrType, Realm};
use anyhow::Result;
use serde_json::Value;

/// The manufacturer of every actor type that this program uses.
pub const MANUFACTURER: &str = "acme";
/// The version of every actor type that this program uses.
pub const VERSION: &str = "1.0.0";

/// Where a mesh's services are, and a realm to join there.
pub struct Mesh {
    pub signaling_url: String,
    pub ais_url: String,
    pub turn_url: String,
    pub realm_id: u32,
    pub realm_secret: String,
}

impl Mesh {
    /// Reads the line that `actrix-mesh dev --json` prints. A missing member is empty or zero.
    pub fn parse(line: &str) -> Result<Self> {
        let announced: Value = serde_json::from_str(line)?;
        let text = |member: &str| announced[member].as_str().unwrap_or_default().to_owned();

        Ok(Self {
            signaling_url: text("signaling_url"),
            ais_url: text("ais_url"),
            turn_url: text("turn_url"),
            realm_id: announced["realm_id"].as_u64().unwrap_or_default() as u32,
            realm_secret: text("realm_secret"),
        })
    }

    /// The realm, as the SDK's messages hold it.
    pub fn realm(&self) -> Realm {
        Realm {
            realm_id: self.realm_id,
        }
    }

    /// The URL of the public port itself, under which both `/ais` and `/mfr` lie.
    pub fn base_url(&self) -> &str {
        self.ais_url.trim_end_matches("/ais")
    }
}

/// The actor type `acme:<name>:1.0.0`.
pub fn actor_type(name: &str) -> ActrType {
    ActrType {
        manufacturer: MANUFACTURER.into(),
        name: name.into(),
        version: VERSION.into(),
    }
}
