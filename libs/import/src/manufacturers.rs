//! actrix's manufacturers, with all their keys, and the packages that they have published.

use std::collections::BTreeMap;

use actrix_host::FileError;
use actrix_identity::{ActorType, check_name};
use actrix_time::UnixTime;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Deserialize;

use crate::{
    Report,
    database::{Database, LooseTime, Row},
    realms::parse_signed_type,
};

/// The target of the packages that were published before actrix stored one.
const OLDEST_TARGET: &str = "wasm32-wasip1";

/// A maker of packages.
#[derive(Debug)]
pub struct Manufacturer {
    /// The number by which actrix's admin API knows it.
    pub id: u64,
    pub name: String,
    pub contact: String,
    pub status: ManufacturerStatus,
    pub created_at: UnixTime,
    /// The key that signs its new packages. A pending manufacturer has none.
    pub current_key: Option<ManufacturerKey>,
    /// The keys that it has had before, oldest first.
    pub former_keys: Vec<ManufacturerKey>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ManufacturerStatus {
    /// It has applied, and has not been approved yet.
    Pending,
    Active,
    Suspended,
    Revoked,
}

/// One of a manufacturer's Ed25519 public keys.
#[derive(Debug)]
pub struct ManufacturerKey {
    pub public_key: Vec<u8>,
    pub created_at: UnixTime,
    /// When it stops publishing. It goes on verifying afterwards.
    pub expires_at: UnixTime,
    pub is_revoked: bool,
}

/// A published package. Its signature has not been verified.
pub struct Package {
    /// The number by which actrix's admin API knows it.
    pub id: i64,
    pub actor_type: ActorType,
    /// The platform that it is built for.
    pub target: String,
    /// The exact bytes of its `manifest.toml`.
    pub manifest: Vec<u8>,
    /// The manufacturer's signature of the manifest. It is empty if it was not base64.
    pub signature: Vec<u8>,
    /// The JSON that describes its `.proto` files, or nothing.
    pub proto_files: Vec<u8>,
    pub published_at: UnixTime,
    pub is_revoked: bool,
}

#[derive(Deserialize)]
struct ManufacturerRow {
    id: u64,
    name: String,
    public_key: Option<String>,
    contact: Option<String>,
    status: ManufacturerStatus,
    #[serde(default)]
    created_at: LooseTime,
    #[serde(default)]
    verified_at: LooseTime,
    #[serde(default)]
    key_expires_at: LooseTime,
}

impl Row for ManufacturerRow {
    const TABLE: &str = "mfr";
}

#[derive(Deserialize)]
struct FormerKeyRow {
    mfr_id: u64,
    public_key: String,
    status: String,
    #[serde(default)]
    created_at: LooseTime,
    #[serde(default)]
    retired_at: LooseTime,
}

impl Row for FormerKeyRow {
    const TABLE: &str = "mfr_key_history";
}

#[derive(Deserialize)]
struct PackageRow {
    id: i64,
    type_str: String,
    target: Option<String>,
    manifest: String,
    signature: Option<String>,
    status: Option<String>,
    #[serde(default)]
    published_at: LooseTime,
    proto_files: Option<String>,
}

impl Row for PackageRow {
    const TABLE: &str = "mfr_package";
    const HEX_COLUMNS: &[&str] = &["manifest"];
}

/// Reads every manufacturer, with its keys.
pub(crate) fn read(
    database: &mut Database,
    report: &mut Report,
) -> Result<Vec<Manufacturer>, FileError> {
    let mut by_id = BTreeMap::new();
    database.read(report, |row: ManufacturerRow| {
        by_id.insert(row.id, row.into_manufacturer()?);
        Ok(())
    })?;

    database.read(report, |row: FormerKeyRow| {
        let Some(manufacturer) = by_id.get_mut(&row.mfr_id) else {
            return Err(format!("manufacturer {} does not come over", row.mfr_id));
        };
        manufacturer.former_keys.push(ManufacturerKey {
            public_key: decode_key(&row.public_key)?,
            created_at: row.created_at.or_epoch(),
            expires_at: row.retired_at.or_epoch(),
            is_revoked: row.status != "retired",
        });
        Ok(())
    })?;

    Ok(by_id.into_values().collect())
}

/// Reads every package, revoked ones too.
pub(crate) fn read_packages(
    database: &mut Database,
    report: &mut Report,
) -> Result<Vec<Package>, FileError> {
    let mut packages = Vec::new();
    database.read(report, |row: PackageRow| {
        let signature = row.signature.unwrap_or_default();
        packages.push(Package {
            id: row.id,
            actor_type: parse_signed_type(&row.type_str)?,
            target: row.target.unwrap_or_else(|| OLDEST_TARGET.to_owned()),
            manifest: hex::decode(row.manifest).map_err(|error| error.to_string())?,
            signature: BASE64_STANDARD.decode(signature.trim()).unwrap_or_default(),
            proto_files: row.proto_files.unwrap_or_default().into_bytes(),
            published_at: row.published_at.or_epoch(),
            is_revoked: row.status.is_some_and(|status| status != "active"),
        });
        Ok(())
    })?;
    Ok(packages)
}

impl ManufacturerRow {
    fn into_manufacturer(self) -> Result<Manufacturer, String> {
        if let Err(error) = check_name("manufacturer", &self.name) {
            return Err(format!("no SDK accepts the name {:?}: {error}", self.name));
        }

        let current_key = match self.public_key.as_deref() {
            None | Some("") => None,
            Some(text) => Some(ManufacturerKey {
                public_key: decode_key(text)?,
                created_at: self.verified_at.or_epoch(),
                // actrix counts a key without an expiry as expired.
                expires_at: self.key_expires_at.or_epoch(),
                is_revoked: false,
            }),
        };
        Ok(Manufacturer {
            id: self.id,
            name: self.name,
            contact: self.contact.unwrap_or_default(),
            status: self.status,
            created_at: self.created_at.or_epoch(),
            current_key,
            former_keys: Vec::new(),
        })
    }
}

/// Reads a public key from base64.
pub(crate) fn decode_key(text: &str) -> Result<Vec<u8>, String> {
    let decoded = BASE64_STANDARD.decode(text.trim());
    decoded.map_err(|_| "its public key is not base64".to_owned())
}
