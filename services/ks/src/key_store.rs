//! The life cycle of the stored keys: making, reading, revoking, re-encrypting and deleting them.
//!
//! Every change that a caller could see takes a revision of the store, through which the watches of
//! all replicas learn of it.

use std::time::Duration;

use actrix_host::{SecretList, Watched};
use actrix_identity::{Key, KeyId, KeyIndex, KeyInfo, turn::MAX_CREATION_LEAD};
use actrix_proto::{Message, mesh::KeyBundle};
use actrix_store::{Db, Error, Store};
use actrix_time::{Clock, UnixTime};
use zeroize::Zeroizing;

use crate::{at_rest, table};

/// The number of keys is bounded, because every verifier holds the index of all of them.
const MAX_KEYS: usize = 10_000;

/// How long each new key lives.
#[derive(Clone, Copy)]
pub(crate) struct KeyLifetime {
    /// How long it is active. With `None`, it is active until it is replaced.
    pub ttl: Option<Duration>,
    /// How long it still verifies credentials after that.
    pub tolerance: Duration,
}

/// A key's entry in the index, and all its material in the clear.
pub(crate) struct DecryptedKey {
    pub info: KeyInfo,
    pub bundle: KeyBundle,
}

/// The keys in the database, which all replicas of ks share.
pub(crate) struct KeyStore {
    store: Store,
    /// The secrets that encrypt the keys at rest.
    secrets: Watched<SecretList>,
    clock: Clock,
    lifetime: KeyLifetime,
}

impl KeyStore {
    pub(crate) fn new(
        store: Store,
        secrets: Watched<SecretList>,
        clock: Clock,
        lifetime: KeyLifetime,
    ) -> Self {
        Self {
            store,
            secrets,
            clock,
            lifetime,
        }
    }

    /// The list of all keys, without their material.
    pub(crate) async fn index(&self) -> Result<KeyIndex, Error> {
        let mut db = self.store.read().await?;
        table::read_index(&mut db).await
    }

    /// Makes a key, and gives the index that has it as its newest.
    ///
    /// If `replacing` is given and is no longer the newest key, this makes none and gives the index
    /// as it is. Callers that race to replace one key therefore rotate it once.
    pub(crate) async fn generate(&self, replacing: Option<KeyId>) -> Result<KeyIndex, Error> {
        let mut db = self.store.begin().await?;
        db.exclude_changes().await?;
        let index = table::read_index(&mut db).await?;

        if replacing.is_some_and(|replaced| replaced != index.newest) {
            db.commit().await?;
            return Ok(index);
        }
        if index.keys.len() >= MAX_KEYS {
            return Err(Error::NeedsOperator(format!(
                "ks already holds {MAX_KEYS} keys; wait for old ones to expire"
            )));
        }

        db.next_revision().await?;
        let id = self.insert_new_key(&mut db, index.keys.last()).await?;
        let index = table::read_index(&mut db).await?;
        self.store.publish(db).await?;

        tracing::info!(key = i64::from(id.0), "made a key");
        Ok(index)
    }

    /// Stores a new key as the successor of `previous`, and gives its id.
    async fn insert_new_key(
        &self,
        db: &mut Db,
        previous: Option<&KeyInfo>,
    ) -> Result<KeyId, Error> {
        let id = table::next_id(db).await?;
        let now = self.clock.now();
        let info = KeyInfo {
            id,
            created_at: creation_time(previous, now),
            expires_at: self.lifetime.ttl.map(|ttl| now + ttl),
            tolerance: self.lifetime.tolerance,
            revoked: false,
        };

        let material = Zeroizing::new(Key::generate(id).to_bundle().encode_to_vec());
        let encrypted = at_rest::encrypt(&self.secrets.get(), id, &material);

        // A key without an expiry gets one when it is replaced.
        table::expire_unlimited(db, replacement_time(previous, now)).await?;
        table::insert(db, &info, &encrypted).await?;
        Ok(id)
    }

    /// Erases a key's material, and gives the new index, or `None` if there is no such key.
    pub(crate) async fn revoke(&self, key: KeyId) -> Result<Option<KeyIndex>, Error> {
        let mut db = self.store.begin().await?;
        db.next_revision().await?;

        let exists = table::erase_material(&mut db, key).await?;
        if !exists {
            return Ok(None);
        }

        let index = table::read_index(&mut db).await?;
        self.store.publish(db).await?;
        Ok(Some(index))
    }

    /// A key with all its material, or `None` if it is unknown, revoked or past its tolerance.
    pub(crate) async fn get(&self, key: KeyId) -> Result<Option<DecryptedKey>, Error> {
        let mut db = self.store.read().await?;
        let index = table::read_index(&mut db).await?;
        let Some(&info) = index.get(key) else {
            return Ok(None);
        };
        if !info.state(self.clock.now()).verifies() {
            return Ok(None);
        }

        // The key may have been revoked since the index was read.
        let Some(encrypted) = table::read_material(&mut db, key).await? else {
            return Ok(None);
        };
        let material = at_rest::decrypt(&self.secrets.get(), key, &encrypted)?;
        let bundle = KeyBundle::decode(material.as_slice())
            .map_err(|_| Error::NeedsOperator(format!("key {key} is malformed")))?;

        Ok(Some(DecryptedKey { info, bundle }))
    }

    /// Moves the keys that are under an earlier secret to the current one, and says how many there
    /// were. It fails if no secret decrypts one of them.
    pub(crate) async fn reencrypt(&self) -> Result<usize, Error> {
        let mut reader = self.store.read().await?;
        let secrets = self.secrets.get();
        let mut stale = table::read_all_material(&mut reader).await?;
        drop(reader);
        stale.retain(|row| !at_rest::is_current(&secrets, row.key(), &row.encrypted));

        for row in &stale {
            let material = at_rest::decrypt(&self.secrets.get(), row.key(), &row.encrypted)?;
            let encrypted = at_rest::encrypt(&secrets, row.key(), &material);
            drop(material);

            let mut db = self.store.begin().await?;
            table::replace_material(&mut db, row, encrypted).await?;
            db.commit().await?;
        }
        Ok(stale.len())
    }

    /// Deletes the keys that are past their tolerance.
    pub(crate) async fn sweep(&self) -> Result<(), Error> {
        let now = self.clock.now();

        // Looking first saves a write, and a revision that would wake every watch for nothing.
        let mut reader = self.store.read().await?;
        if !table::has_dead(&mut reader, now).await? {
            return Ok(());
        }
        drop(reader);

        let mut db = self.store.begin().await?;
        db.next_revision().await?;
        table::delete_dead(&mut db, now).await?;
        self.store.publish(db).await
    }
}

/// The creation time of the key that follows `previous`.
///
/// The TURN server tells which key a signed credential belongs to by a time in its user name, so no
/// two keys are created in the same second. A previous time that is far ahead came from a wrong
/// clock, and is not followed.
fn creation_time(previous: Option<&KeyInfo>, now: UnixTime) -> UnixTime {
    let Some(previous) = previous else {
        return now;
    };

    let next_second = previous.created_at + Duration::from_secs(1);
    if next_second > now + MAX_CREATION_LEAD {
        return now;
    }
    now.max(next_second)
}

/// The time at which `previous` counts as replaced by a key that is made `now`.
///
/// If it was created far ahead of `now`, one of the two clocks was wrong. It then lasts until its
/// own creation time. Otherwise it would be deleted, and its revocation with it, while the
/// credentials that it issued by that clock are still valid.
fn replacement_time(previous: Option<&KeyInfo>, now: UnixTime) -> UnixTime {
    match previous {
        Some(previous) if previous.created_at > now + MAX_CREATION_LEAD => previous.created_at,
        _ => now,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replaced_key_ends_now_unless_it_was_created_far_ahead() {
        let now = UnixTime::from_secs(1_800_000_000);
        let replaced_at = |created_at| {
            let previous = KeyInfo {
                id: KeyId(1),
                created_at,
                expires_at: None,
                tolerance: Duration::ZERO,
                revoked: false,
            };
            replacement_time(Some(&previous), now)
        };

        let two_days = Duration::from_hours(48);
        assert_eq!(replaced_at(now - two_days), now);
        assert_eq!(replaced_at(now + MAX_CREATION_LEAD), now);
        assert_eq!(replaced_at(now + two_days), now + two_days);
    }
}
