//! Manufacturers and their keys in actrix's terms.

use std::fmt;

use actrix_proto::mesh::{
    Manufacturer,
    manufacturer::{Key, key::State},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Serialize;
use sha2::{Digest, Sha256};

/// The bits of a key's number. JSON parsers hold whole numbers of up to this size exactly.
const KEY_NUMBER_BITS: u32 = 53;

/// Where a manufacturer stands.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Status {
    /// It has applied, and has no key yet.
    Pending,
    Active,
    Suspended,
    /// Only the answer to a deletion shows this.
    Revoked,
}

impl Status {
    pub(super) fn of(manufacturer: &Manufacturer) -> Self {
        if manufacturer.deleted {
            Self::Revoked
        } else if manufacturer.keys.is_empty() {
            Self::Pending
        } else if manufacturer.suspended {
            Self::Suspended
        } else {
            Self::Active
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Pending => "pending",
            Self::Active => "active",
            Self::Suspended => "suspended",
            Self::Revoked => "revoked",
        })
    }
}

/// A manufacturer with its current key. Without one, `public_key` and `key_id` are empty.
#[derive(Serialize)]
pub(super) struct ManufacturerJson {
    id: u64,
    name: String,
    status: Status,
    contact: String,
    /// The key in base64.
    public_key: String,
    key_id: String,
    key_expires_at: Option<u64>,
    created_at: u64,
}

impl From<&Manufacturer> for ManufacturerJson {
    fn from(manufacturer: &Manufacturer) -> Self {
        let current = current_key(manufacturer);
        let key = current.cloned().unwrap_or_default();
        Self {
            id: manufacturer.id,
            name: manufacturer.name.clone(),
            status: Status::of(manufacturer),
            contact: manufacturer.contact.clone(),
            public_key: BASE64_STANDARD.encode(key.public_key),
            key_id: key.key_id,
            key_expires_at: current.map(|key| key.expires_at),
            created_at: manufacturer.created_at,
        }
    }
}

/// One key of a manufacturer, current or former.
#[derive(Serialize)]
pub(super) struct KeyJson {
    /// The number by which the key is revoked.
    id: u64,
    mfr_id: u64,
    key_id: String,
    /// The key in base64.
    public_key: String,
    status: KeyStatus,
    created_at: u64,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum KeyStatus {
    Active,
    Retired,
    Revoked,
}

impl KeyJson {
    pub(super) fn new(manufacturer: &Manufacturer, key: &Key) -> Self {
        let status = match key.state() {
            State::Current => KeyStatus::Active,
            State::Retired => KeyStatus::Retired,
            State::Revoked => KeyStatus::Revoked,
        };
        Self {
            id: key_number(manufacturer, key),
            mfr_id: manufacturer.id,
            key_id: key.key_id.clone(),
            public_key: BASE64_STANDARD.encode(&key.public_key),
            status,
            created_at: key.created_at,
        }
    }
}

/// The statement that a key is a manufacturer's current one. Nothing signs it.
#[derive(Serialize)]
pub(super) struct Certificate {
    key_id: String,
    mfr_name: String,
    /// The key in base64.
    mfr_pubkey: String,
    issued_at: u64,
    expires_at: u64,
}

impl Certificate {
    /// The certificate of a manufacturer's current key, if it has one.
    pub(super) fn of(manufacturer: &Manufacturer) -> Option<Self> {
        let key = current_key(manufacturer)?;
        Some(Self {
            key_id: key.key_id.clone(),
            mfr_name: manufacturer.name.clone(),
            mfr_pubkey: BASE64_STANDARD.encode(&key.public_key),
            issued_at: key.created_at,
            expires_at: key.expires_at,
        })
    }
}

fn current_key(manufacturer: &Manufacturer) -> Option<&Key> {
    let mut keys = manufacturer.keys.iter();
    keys.find(|key| key.state() == State::Current)
}

/// The number that stands for a key in this API. The mesh stores none, so it is a hash of the
/// names of the manufacturer and the key.
pub(super) fn key_number(manufacturer: &Manufacturer, key: &Key) -> u64 {
    let digest = Sha256::digest(format!("{} {}", manufacturer.name, key.key_id));
    let mut prefix = [0; 8];
    prefix.copy_from_slice(&digest[..8]);
    u64::from_be_bytes(prefix) >> (u64::BITS - KEY_NUMBER_BITS)
}
