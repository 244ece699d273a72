//! Manufacturers and their keys.

use actrix_identity::{Refusal, check_name};
use actrix_proto::mesh::{
    Manufacturer,
    manufacturer::{Key, key::State},
};
use actrix_store::{Db, first};
use diesel::QueryDsl;
use ed25519_dalek::VerifyingKey;
use sha2::{Digest, Sha256};

use crate::{
    failure::{Result, stored},
    tables::manufacturers,
};

/// After this a key no longer publishes; it goes on verifying.
const KEY_LIFE: u64 = 365 * 24 * 3600;

pub(crate) struct Enrolled {
    pub manufacturer: Manufacturer,
    pub nonce_key: Vec<u8>,
}

/// 404 if there is none of that name.
pub(crate) async fn find(db: &mut Db, name: &str) -> Result<Enrolled> {
    check_name("manufacturer", name).map_err(|error| Refusal::not_found(error.to_string()))?;
    let columns = (manufacturers::manufacturer, manufacturers::nonce_key);
    let row = first!(
        db,
        (Vec<u8>, Vec<u8>),
        manufacturers::table.find(name).select(columns)
    )?;
    let (manufacturer, nonce_key) =
        row.ok_or_else(|| Refusal::not_found(format!("the manufacturer {name} is not enrolled")))?;
    Ok(Enrolled {
        manufacturer: stored("manufacturer", &manufacturer)?,
        nonce_key,
    })
}

impl Enrolled {
    /// 422 if it is suspended.
    pub(crate) fn active(self) -> Result<Self, Refusal> {
        if self.manufacturer.suspended {
            return Err(Refusal::new(
                422,
                format!("the manufacturer {} is suspended", self.manufacturer.name),
            ));
        }
        Ok(self)
    }

    /// The key of that id, or the current one: 404 if there is none, 403 if it is revoked.
    pub(crate) fn key(&self, id: Option<&str>) -> Result<&Key, Refusal> {
        let wanted = |key: &&Key| id.map_or(key.state() == State::Current, |id| key.key_id == id);
        match self.manufacturer.keys.iter().find(wanted) {
            None => Err(Refusal::not_found(format!(
                "the manufacturer {} has no such key",
                self.manufacturer.name
            ))),
            Some(key) if key.state() == State::Revoked => Err(Refusal::forbidden(format!(
                "the key {} is revoked",
                key.key_id
            ))),
            Some(key) => Ok(key),
        }
    }
}

pub(crate) fn new_key(public_key: Vec<u8>, now: u64) -> Result<Key, Refusal> {
    if !VerifyingKey::try_from(public_key.as_slice()).is_ok_and(|key| !key.is_weak()) {
        return Err(Refusal::invalid(
            "public_key",
            "it must be the 32 bytes of an Ed25519 public key",
        ));
    }
    let key_id = format!("mfr-{}", hex::encode(&Sha256::digest(&public_key)[..8]));
    Ok(Key {
        key_id,
        public_key,
        state: State::Current.into(),
        expires_at: now + KEY_LIFE,
    })
}

pub(crate) fn verifies(key: &Key, message: &[u8], signature: &[u8]) -> bool {
    let (key, signature) = (
        VerifyingKey::try_from(key.public_key.as_slice()),
        signature.try_into(),
    );
    key.ok()
        .zip(signature.ok())
        .is_some_and(|(key, signature)| key.verify_strict(message, &signature).is_ok())
}
