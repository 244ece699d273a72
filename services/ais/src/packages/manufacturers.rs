//! Manufacturers, who make packages, and the Ed25519 keys with which they sign them.

use std::time::Duration;

use actrix_identity::{Refusal, check_name};
use actrix_proto::{
    Message,
    mesh::{
        Manufacturer,
        manufacturer::{Key, key::State},
    },
};
use actrix_store::{Db, execute, first, load};
use actrix_time::UnixTime;
use diesel::{ExpressionMethods, Insertable, QueryDsl, Queryable, insert_into, update};
use ed25519_dalek::{Signature, VerifyingKey};
use sha2::{Digest, Sha256};

use crate::{
    failure::{Result, decode_stored},
    tables::manufacturers,
};

/// How long a key can publish packages. It goes on verifying them afterwards.
const KEY_TTL: Duration = Duration::from_secs(365 * 24 * 3600);
/// How many bytes of the public key's SHA-256 digest a key id shows.
const KEY_ID_BYTES: usize = 8;

/// A manufacturer that an operator has enrolled.
pub(crate) struct EnrolledManufacturer {
    /// Its name, its keys, and whether it is suspended.
    pub record: Manufacturer,
    /// The secret with which ais authenticates the publishing nonces that it gives out.
    pub(super) nonce_key: Vec<u8>,
}

/// An [`EnrolledManufacturer`] as the database holds it.
#[derive(Queryable, Insertable)]
#[diesel(table_name = manufacturers)]
struct ManufacturerRow {
    name: String,
    /// An encoded `actrix.v1.Manufacturer`.
    manufacturer: Vec<u8>,
    nonce_key: Vec<u8>,
}

impl EnrolledManufacturer {
    /// The key with this id. It refuses with 404 if there is none, and with 403 if it is revoked.
    pub(super) fn key(&self, key_id: &str) -> Result<&Key, Refusal> {
        let Some(key) = self.record.keys.iter().find(|key| key.key_id == key_id) else {
            return Err(self.no_such_key());
        };
        if key.state() == State::Revoked {
            return Err(Refusal::forbidden(format!("the key {key_id} is revoked")));
        }
        Ok(key)
    }

    /// The key that signs new packages. It refuses with 404 if there is none.
    pub(super) fn current_key(&self) -> Result<&Key, Refusal> {
        let mut keys = self.record.keys.iter();
        let current = keys.find(|key| key.state() == State::Current);
        current.ok_or_else(|| self.no_such_key())
    }

    fn no_such_key(&self) -> Refusal {
        let name = &self.record.name;
        Refusal::not_found(format!("the manufacturer {name} has no such key"))
    }
}

/// The manufacturer of this name. It refuses with 404 if there is none.
pub(crate) async fn find(db: &mut Db, name: &str) -> Result<EnrolledManufacturer> {
    check_name("manufacturer", name).map_err(|error| Refusal::not_found(error.to_string()))?;

    let Some(row) = first!(db, ManufacturerRow, manufacturers::table.find(name))? else {
        let problem = format!("the manufacturer {name} is not enrolled");
        return Err(Refusal::not_found(problem).into());
    };
    Ok(EnrolledManufacturer {
        record: decode_stored("manufacturer", &row.manufacturer)?,
        nonce_key: row.nonce_key,
    })
}

/// Like [`find`], but it also refuses, with 422, a manufacturer that is suspended.
pub(super) async fn find_active(db: &mut Db, name: &str) -> Result<EnrolledManufacturer> {
    let manufacturer = find(db, name).await?;
    if manufacturer.record.suspended {
        let problem = format!("the manufacturer {name} is suspended");
        return Err(Refusal::new(422, problem).into());
    }
    Ok(manufacturer)
}

/// Up to `limit` manufacturers whose names sort after `after_name`.
pub(crate) async fn list(db: &mut Db, after_name: &str, limit: u32) -> Result<Vec<Manufacturer>> {
    let page = manufacturers::table
        .filter(manufacturers::name.gt(after_name))
        .order(manufacturers::name)
        .limit(limit.into())
        .select(manufacturers::manufacturer);

    let records = load!(db, Vec<u8>, page)?;
    records
        .iter()
        .map(|encoded| decode_stored("manufacturer", encoded))
        .collect()
}

/// Stores a new manufacturer with a random nonce key. It refuses with 409 if the name is taken.
pub(crate) async fn insert(db: &mut Db, manufacturer: &Manufacturer) -> Result<()> {
    let row = ManufacturerRow {
        name: manufacturer.name.clone(),
        manufacturer: manufacturer.encode_to_vec(),
        nonce_key: rand::random::<[u8; 32]>().to_vec(),
    };
    let insert = insert_into(manufacturers::table)
        .values(&row)
        .on_conflict_do_nothing();

    let inserted = execute!(db, insert)?;
    if inserted == 0 {
        let problem = format!("{} is already enrolled; rotate its key instead", row.name);
        return Err(Refusal::new(409, problem).into());
    }
    Ok(())
}

/// Replaces the stored record of a manufacturer that is already enrolled.
pub(crate) async fn save(db: &mut Db, manufacturer: &Manufacturer) -> Result<()> {
    let row = manufacturers::table.find(&manufacturer.name);
    let record = manufacturers::manufacturer.eq(manufacturer.encode_to_vec());
    execute!(db, update(row).set(record))?;
    Ok(())
}

/// The record of a new current key. It refuses anything but a sound Ed25519 public key.
pub(crate) fn new_key(public_key: Vec<u8>, now: UnixTime) -> Result<Key, Refusal> {
    let is_sound = VerifyingKey::try_from(public_key.as_slice()).is_ok_and(|key| !key.is_weak());
    if !is_sound {
        return Err(Refusal::invalid(
            "public_key",
            "it must be the 32 bytes of an Ed25519 public key",
        ));
    }

    let digest = Sha256::digest(&public_key);
    Ok(Key {
        key_id: format!("mfr-{}", hex::encode(&digest[..KEY_ID_BYTES])),
        public_key,
        state: State::Current.into(),
        expires_at: (now + KEY_TTL).as_secs(),
        created_at: now.as_secs(),
    })
}

/// Whether `signature` is this key's signature of `message`.
pub(crate) fn verifies(key: &Key, message: &[u8], signature: &[u8]) -> bool {
    let Ok(key) = VerifyingKey::try_from(key.public_key.as_slice()) else {
        return false;
    };
    let Ok(signature) = Signature::try_from(signature) else {
        return false;
    };
    key.verify_strict(message, &signature).is_ok()
}
