//! The stored keys.

use actrix_host::{Clock, SecretList, Watched};
use actrix_identity::{Key, KeyId, KeyIndex, KeyInfo};
use actrix_proto::{Message, mesh::KeyBundle};
use actrix_store::{Db, Error, Store, execute, first, load};
use diesel::{ExpressionMethods, NullableExpressionMethods, QueryDsl, delete, insert_into, update};
use zeroize::Zeroizing;

use self::ks_keys::dsl::*;
use crate::AT_REST_SECRET;

diesel::table! {
    ks_keys (id) {
        id -> BigInt,
        created_at -> BigInt,
        expires_at -> BigInt,
        tolerance -> BigInt,
        material -> Nullable<Binary>,
    }
}

/// Outlives the keys, so that an id is never used twice.
pub(crate) const NEWEST_ID: &str = "key";
/// Every verifier holds the index of all of them.
const MAX_KEYS: usize = 10_000;

pub(crate) struct Vault {
    pub store: Store,
    pub secret: Watched<SecretList>,
    pub clock: Clock,
    pub key_ttl: u64,
    pub tolerance: u64,
}

fn label(key: i64) -> String {
    format!("key {key}")
}

async fn read_index(db: &mut Db) -> Result<KeyIndex, Error> {
    loop {
        let (revision, newest) = (db.revision().await?, db.counter(NEWEST_ID).await?);
        let columns = (id, created_at, expires_at, tolerance, material.is_null());
        let rows = load!(
            db,
            (i64, i64, i64, i64, bool),
            ks_keys.select(columns).order(id)
        )?;
        // These are separate reads, so they belong together only if no change came between them.
        if db.revision().await? == revision {
            let info = |row: (i64, i64, i64, i64, bool)| KeyInfo {
                id: KeyId(row.0 as u32),
                created_at: row.1 as u64,
                expires_at: row.2 as u64,
                tolerance: row.3 as u64,
                revoked: row.4,
            };
            return Ok(KeyIndex {
                revision: revision as u64,
                newest: KeyId(newest as u32),
                keys: rows.into_iter().map(info).collect(),
            });
        }
    }
}

impl Vault {
    pub(crate) async fn index(&self) -> Result<KeyIndex, Error> {
        read_index(&mut self.store.read().await?).await
    }

    /// Makes a key, unless `newest` is given and is no longer the newest.
    pub(crate) async fn generate(&self, newest: Option<KeyId>) -> Result<KeyIndex, Error> {
        let mut db = self.store.begin().await?;
        db.exclude_changes().await?;
        let index = read_index(&mut db).await?;
        if newest.is_some_and(|newest| newest != index.newest) {
            return db.commit().await.map(|()| index);
        }
        if index.keys.len() >= MAX_KEYS {
            return Err(Error::Unusable(format!(
                "ks already holds {MAX_KEYS} keys; wait for old ones to expire"
            )));
        }
        db.next_revision().await?;
        let (new_id, now) = (db.add(NEWEST_ID, 1).await?, self.clock.unix() as i64);
        let bundle = Zeroizing::new(
            Key::generate(KeyId(new_id as u32))
                .to_bundle()
                .encode_to_vec(),
        );
        // A key without an expiry gets one when it is replaced.
        execute!(
            db,
            update(ks_keys.filter(expires_at.eq(0))).set(expires_at.eq(now))
        )?;
        // The relay tells the key of a signed credential by its age, so two are not born in one second. A time far
        // ahead came from a wrong clock, and is not followed.
        let next_second = index
            .keys
            .last()
            .map(|newest| newest.created_at as i64 + 1)
            .filter(|at| *at <= now + 60);
        let row = (
            id.eq(new_id),
            created_at.eq(now.max(next_second.unwrap_or(0))),
            expires_at.eq(if self.key_ttl == 0 {
                0
            } else {
                now + self.key_ttl as i64
            }),
            tolerance.eq(self.tolerance as i64),
            material.eq(self.secret.get().encrypt(&label(new_id), &bundle)),
        );
        execute!(db, insert_into(ks_keys).values(&row))?;
        let index = read_index(&mut db).await?;
        self.store.publish(db).await?;
        tracing::info!(key = new_id, "made a key");
        Ok(index)
    }

    /// `None` if there is no such key.
    pub(crate) async fn revoke(&self, key: KeyId) -> Result<Option<KeyIndex>, Error> {
        let mut db = self.store.begin().await?;
        db.next_revision().await?;
        if execute!(
            db,
            update(ks_keys.find(i64::from(key.0))).set(material.eq(None::<Vec<u8>>))
        )? == 0
        {
            return Ok(None);
        }
        let index = read_index(&mut db).await?;
        self.store.publish(db).await.map(|()| Some(index))
    }

    /// The whole bundle of a key that still verifies.
    pub(crate) async fn open(&self, key: KeyId) -> Result<Option<(KeyInfo, KeyBundle)>, Error> {
        let (mut db, row) = (self.store.read().await?, i64::from(key.0));
        let index = read_index(&mut db).await?;
        let info = index
            .get(key)
            .filter(|info| info.state(self.clock.unix()).verifies());
        let encrypted = first!(db, Option<Vec<u8>>, ks_keys.find(row).select(material))?.flatten();
        let Some((info, encrypted)) = info.zip(encrypted) else {
            return Ok(None);
        };
        let bundle = KeyBundle::decode(self.decrypt(row, &encrypted)?.as_slice());
        Ok(Some((
            *info,
            bundle.map_err(|_| Error::Unusable(format!("key {key} is malformed")))?,
        )))
    }

    fn decrypt(&self, key: i64, encrypted: &[u8]) -> Result<Zeroizing<Vec<u8>>, Error> {
        self.secret.get().decrypt(&label(key), encrypted).ok_or_else(|| {
            Error::Unusable(format!(
                "no secret in the file {AT_REST_SECRET} decrypts key {key}; put back the one that it was stored under"
            ))
        })
    }

    /// Moves keys that are under an earlier secret to the current one, and says how many there were.
    pub(crate) async fn encrypt_anew(&self) -> Result<usize, Error> {
        let (mut db, secret) = (self.store.read().await?, self.secret.get());
        let held = ks_keys
            .filter(material.is_not_null())
            .select((id, material.assume_not_null()));
        let mut stale = load!(db, (i64, Vec<u8>), held)?;
        drop(db);
        stale.retain(|(key, encrypted)| !secret.is_current(&label(*key), encrypted));
        for (key, old) in &stale {
            let new = secret.encrypt(&label(*key), &self.decrypt(*key, old)?);
            let mut db = self.store.begin().await?;
            // Only if it is unchanged: it may have been revoked meanwhile.
            execute!(
                db,
                update(ks_keys.find(key).filter(material.eq(old))).set(material.eq(&new))
            )?;
            db.commit().await?;
        }
        Ok(stale.len())
    }

    /// Deletes the keys that are past their tolerance.
    pub(crate) async fn sweep(&self) -> Result<(), Error> {
        let now = self.clock.unix() as i64;
        let dead = || {
            ks_keys
                .filter(expires_at.ne(0))
                .filter((expires_at + tolerance).lt(now))
        };
        let mut reader = self.store.read().await?;
        if first!(reader, i64, dead().select(id).limit(1))?.is_none() {
            return Ok(());
        }
        drop(reader);
        let mut db = self.store.begin().await?;
        db.next_revision().await?;
        execute!(db, delete(dead()))?;
        self.store.publish(db).await
    }
}
