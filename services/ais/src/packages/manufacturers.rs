//! Manufacturers, who make packages, and the Ed25519 keys with which they sign them.

use std::time::Duration;

use actrix_identity::{Refusal, check_name, take_page};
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
/// The bits of a derived id. JSON parsers hold whole numbers of up to this size exactly.
const ID_BITS: u32 = 53;

/// A manufacturer that ais has a record of. It may be pending or deleted.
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

/// The id of a manufacturer that was given none. It depends on the name alone, so it never changes.
pub(crate) fn derived_id(name: &str) -> u64 {
    let digest = Sha256::digest(name);
    let mut prefix = [0; 8];
    prefix.copy_from_slice(&digest[..8]);
    u64::from_be_bytes(prefix) >> (u64::BITS - ID_BITS)
}

/// Decodes a stored record, and fills in its id if it has none.
fn decode(encoded: &[u8]) -> Result<Manufacturer> {
    let mut manufacturer: Manufacturer = decode_stored("manufacturer", encoded)?;
    if manufacturer.id == 0 {
        manufacturer.id = derived_id(&manufacturer.name);
    }
    Ok(manufacturer)
}

/// The manufacturer of this name, in whatever state, if there is one. The name must be valid.
pub(crate) async fn look_up(db: &mut Db, name: &str) -> Result<Option<EnrolledManufacturer>> {
    let Some(row) = first!(db, ManufacturerRow, manufacturers::table.find(name))? else {
        return Ok(None);
    };
    Ok(Some(EnrolledManufacturer {
        record: decode(&row.manufacturer)?,
        nonce_key: row.nonce_key,
    }))
}

/// The manufacturer of this name, in whatever state. It refuses with 404 if there is none.
pub(crate) async fn find(db: &mut Db, name: &str) -> Result<EnrolledManufacturer> {
    check_name("manufacturer", name).map_err(|error| Refusal::not_found(error.to_string()))?;

    let Some(manufacturer) = look_up(db, name).await? else {
        let problem = format!("the manufacturer {name} is not enrolled");
        return Err(Refusal::not_found(problem).into());
    };
    Ok(manufacturer)
}

/// Like [`find`], but it also refuses, with 404, a manufacturer that has been deleted.
pub(crate) async fn find_undeleted(db: &mut Db, name: &str) -> Result<EnrolledManufacturer> {
    let manufacturer = find(db, name).await?;
    if manufacturer.record.deleted {
        let problem = format!("the manufacturer {name} was deleted, and its keys are revoked");
        return Err(Refusal::not_found(problem).into());
    }
    Ok(manufacturer)
}

/// Like [`find_undeleted`], but it also refuses, with 422, one that is pending or suspended.
pub(super) async fn find_active(db: &mut Db, name: &str) -> Result<EnrolledManufacturer> {
    let manufacturer = find_undeleted(db, name).await?;
    if manufacturer.record.keys.is_empty() {
        let problem = format!("the manufacturer {name} has applied, but is not approved yet");
        return Err(Refusal::new(422, problem).into());
    }
    if manufacturer.record.suspended {
        let problem = format!("the manufacturer {name} is suspended");
        return Err(Refusal::new(422, problem).into());
    }
    Ok(manufacturer)
}

/// Up to `limit` manufacturers whose names sort after `after_name`, and fewer if they are large.
pub(crate) async fn list(db: &mut Db, after_name: &str, limit: u32) -> Result<Vec<Manufacturer>> {
    let page = manufacturers::table
        .filter(manufacturers::name.gt(after_name))
        .order(manufacturers::name)
        .limit(limit.into())
        .select(manufacturers::manufacturer);

    let mut records = load!(db, Vec<u8>, page)?.into_iter().peekable();
    let fitting = take_page(&mut records, limit as usize, Vec::len);
    fitting.iter().map(|encoded| decode(encoded)).collect()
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
        return Err(already_enrolled(&row.name).into());
    }
    Ok(())
}

/// The 409 for a name that a manufacturer has already.
pub(crate) fn already_enrolled(name: &str) -> Refusal {
    let problem = format!("{name} is already enrolled; rotate its key instead");
    Refusal::new(409, problem)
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
