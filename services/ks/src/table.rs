//! The table of keys, and every query on it. Key material is only ciphertext here.

use std::time::Duration;

use actrix_identity::{KeyId, KeyIndex, KeyInfo};
use actrix_store::{Db, Error, Schema, execute, first, load};
use actrix_time::UnixTime;
use diesel::{
    ExpressionMethods, NullableExpressionMethods, QueryDsl, Queryable, delete, insert_into, update,
};

/// The tables of ks, and their migrations.
pub static SCHEMA: Schema = Schema {
    service: "ks",
    migrations: &[include_str!("../migrations/1.sql")],
    never_reused_counters: &[KEY_ID_COUNTER],
};

/// The counter that holds the last key id handed out. It outlives the keys, so that an id is never
/// used twice.
const KEY_ID_COUNTER: &str = "key";

/// The value of `expires_at` for a key that has no expiry.
const NEVER: i64 = 0;

diesel::table! {
    /// One row for each key. Times are Unix seconds, and a revoked key has no material.
    ks_keys (id) {
        id -> BigInt,
        created_at -> BigInt,
        expires_at -> BigInt,
        tolerance -> BigInt,
        material -> Nullable<Binary>,
    }
}

/// A key's row without its material.
#[derive(Queryable)]
struct InfoRow {
    id: i64,
    created_at: i64,
    expires_at: i64,
    tolerance: i64,
    revoked: bool,
}

impl From<InfoRow> for KeyInfo {
    fn from(row: InfoRow) -> Self {
        Self {
            id: KeyId(row.id as u32),
            created_at: UnixTime::from_i64(row.created_at),
            expires_at: UnixTime::unless_zero(row.expires_at as u64),
            tolerance: Duration::from_secs(row.tolerance as u64),
            revoked: row.revoked,
        }
    }
}

/// The encrypted material of a key that has not been revoked.
#[derive(Queryable)]
pub(crate) struct MaterialRow {
    id: i64,
    pub encrypted: Vec<u8>,
}

impl MaterialRow {
    pub(crate) fn key(&self) -> KeyId {
        KeyId(self.id as u32)
    }
}

/// The list of all keys as it stood at one revision.
pub(crate) async fn read_index(db: &mut Db) -> Result<KeyIndex, Error> {
    loop {
        let revision = db.revision().await?;
        let newest = db.counter(KEY_ID_COUNTER).await?;
        let columns = (
            ks_keys::id,
            ks_keys::created_at,
            ks_keys::expires_at,
            ks_keys::tolerance,
            ks_keys::material.is_null(),
        );
        let all_keys = ks_keys::table.select(columns).order(ks_keys::id);
        let rows = load!(db, InfoRow, all_keys)?;

        // These are separate reads, so they belong together only if no change came between them.
        if db.revision().await? == revision {
            return Ok(KeyIndex {
                revision: revision as u64,
                newest: KeyId(newest as u32),
                keys: rows.into_iter().map(KeyInfo::from).collect(),
            });
        }
    }
}

/// Takes the id for a new key.
pub(crate) async fn next_id(db: &mut Db) -> Result<KeyId, Error> {
    let id = db.add_to_counter(KEY_ID_COUNTER, 1).await?;
    Ok(KeyId(id as u32))
}

/// Makes the next new key get an id above `id`, unless it would anyway.
pub(crate) async fn skip_ids_through(db: &mut Db, id: KeyId) -> Result<(), Error> {
    let shortfall = i64::from(id.0) - db.counter(KEY_ID_COUNTER).await?;
    db.add_to_counter(KEY_ID_COUNTER, shortfall.max(0)).await?;
    Ok(())
}

/// Sets how long after its expiry a key's credentials verify.
pub(crate) async fn set_tolerance(
    db: &mut Db,
    key: KeyId,
    tolerance: Duration,
) -> Result<(), Error> {
    let row = ks_keys::table.find(i64::from(key.0));
    let seconds = tolerance.as_secs() as i64;
    execute!(db, update(row).set(ks_keys::tolerance.eq(seconds)))?;
    Ok(())
}

/// Stores a new key.
pub(crate) async fn insert(db: &mut Db, info: &KeyInfo, encrypted: &[u8]) -> Result<(), Error> {
    let row = (
        ks_keys::id.eq(i64::from(info.id.0)),
        ks_keys::created_at.eq(info.created_at.as_i64()),
        ks_keys::expires_at.eq(info.expires_at.map_or(NEVER, UnixTime::as_i64)),
        ks_keys::tolerance.eq(info.tolerance.as_secs() as i64),
        ks_keys::material.eq(encrypted.to_vec()),
    );
    execute!(db, insert_into(ks_keys::table).values(&row))?;
    Ok(())
}

/// Makes every key that has no expiry expire at `now`.
pub(crate) async fn expire_unlimited(db: &mut Db, now: UnixTime) -> Result<(), Error> {
    let unlimited = ks_keys::table.filter(ks_keys::expires_at.eq(NEVER));
    let expire = update(unlimited).set(ks_keys::expires_at.eq(now.as_i64()));
    execute!(db, expire)?;
    Ok(())
}

/// The encrypted material of a key, or `None` if the key is unknown or revoked.
pub(crate) async fn read_material(db: &mut Db, key: KeyId) -> Result<Option<Vec<u8>>, Error> {
    let row = ks_keys::table.find(i64::from(key.0));
    let material = first!(db, Option<Vec<u8>>, row.select(ks_keys::material))?;
    Ok(material.flatten())
}

/// The encrypted material of every key that has not been revoked.
pub(crate) async fn read_all_material(db: &mut Db) -> Result<Vec<MaterialRow>, Error> {
    let unrevoked = ks_keys::table
        .filter(ks_keys::material.is_not_null())
        .select((ks_keys::id, ks_keys::material.assume_not_null()));
    load!(db, MaterialRow, unrevoked)
}

/// Replaces a key's material, but only if it is still as in `old`: the key may have been revoked
/// since that was read.
pub(crate) async fn replace_material(
    db: &mut Db,
    old: &MaterialRow,
    encrypted: Vec<u8>,
) -> Result<(), Error> {
    let unchanged = ks_keys::table
        .find(old.id)
        .filter(ks_keys::material.eq(&old.encrypted));
    execute!(db, update(unchanged).set(ks_keys::material.eq(&encrypted)))?;
    Ok(())
}

/// Erases a key's material, which revokes it, and says whether there is such a key.
pub(crate) async fn erase_material(db: &mut Db, key: KeyId) -> Result<bool, Error> {
    let row = ks_keys::table.find(i64::from(key.0));
    let erase = update(row).set(ks_keys::material.eq(None::<Vec<u8>>));
    let changed_rows = execute!(db, erase)?;
    Ok(changed_rows > 0)
}

/// Whether any key is past its tolerance.
pub(crate) async fn has_dead(db: &mut Db, now: UnixTime) -> Result<bool, Error> {
    let dead = ks_keys::table
        .filter(ks_keys::expires_at.ne(NEVER))
        .filter((ks_keys::expires_at + ks_keys::tolerance).lt(now.as_i64()));
    let first_id = first!(db, i64, dead.select(ks_keys::id).limit(1))?;
    Ok(first_id.is_some())
}

/// Deletes the keys that are past their tolerance.
pub(crate) async fn delete_dead(db: &mut Db, now: UnixTime) -> Result<(), Error> {
    let dead = ks_keys::table
        .filter(ks_keys::expires_at.ne(NEVER))
        .filter((ks_keys::expires_at + ks_keys::tolerance).lt(now.as_i64()));
    execute!(db, delete(dead))?;
    Ok(())
}
