//! The copies of keys that a service's replicas share in Redis, so that a replica can start and
//! verify while ks (the key server) is away. They are encrypted, each under its own name.

use std::{sync::Arc, time::Duration};

use actrix_host::{FileError, SecretList, Watched};
use actrix_identity::{Key, KeyIndex, KeyInfo};
use actrix_proto::{Message, mesh};
use actrix_rpc::{Member, Party};
use zeroize::Zeroizing;

use crate::redis_client::{Redis, WatchedKey};

/// How long a record stays in Redis after the last replica wrote it.
const RECORD_LIFETIME: Duration = Duration::from_secs(600);
/// The name of the record that holds the index.
const INDEX_RECORD: &str = "index";

/// The name of the secret under which a service's replicas share keys.
///
/// Each service has its own, so that a stolen turn pod can neither read a signing key in Redis nor
/// plant a key there for signaling to trust.
pub fn cache_secret(service: Party) -> String {
    format!("cache-{service}")
}

/// A key, and its entry in the index.
pub(super) struct ListedKey {
    pub info: KeyInfo,
    pub key: Arc<Key>,
}

/// The index in Redis, as it was read in order to replace it.
pub(super) struct StoredIndex {
    /// This is zero if the record is missing or does not decrypt.
    pub revision: u64,
    record: WatchedKey,
}

/// One service's records in Redis.
#[derive(Clone)]
pub(super) struct SharedKeys {
    redis: Redis,
    secret: Watched<SecretList>,
    service: Party,
}

impl SharedKeys {
    pub(super) fn new(member: &Member, redis: Redis) -> Result<Self, FileError> {
        Ok(Self {
            redis,
            secret: member.secrets.watch(&cache_secret(member.party))?,
            service: member.party,
        })
    }

    /// Waits a moment for Redis, which a starting service may not have reached yet.
    pub(super) async fn wait_for_connection(&self) {
        self.redis.wait_for_connection().await;
    }

    /// The index that a replica last wrote.
    pub(super) async fn read_index(&self) -> Option<KeyIndex> {
        let index: mesh::KeyIndex = self.read(INDEX_RECORD).await?;
        Some(index.into())
    }

    /// The material of a key, if a replica has written it.
    pub(super) async fn read_key(&self, info: &KeyInfo) -> Option<mesh::KeyBundle> {
        self.read(&key_record(info)).await
    }

    /// Reads the index in order to replace it. It is `None` if Redis is away.
    pub(super) async fn watch_index(&self) -> Option<StoredIndex> {
        let name = self.name_in_redis(INDEX_RECORD);
        let record = self.redis.watch_key(name).await?;

        let encrypted = record.value.as_deref().unwrap_or_default();
        let index: Option<mesh::KeyIndex> = self.decrypt(&record.key, encrypted);
        Some(StoredIndex {
            revision: index.map_or(0, |index| index.revision),
            record,
        })
    }

    /// Writes the index, unless another replica has written one since `stored` was read.
    pub(super) async fn replace_index(&self, stored: StoredIndex, index: &KeyIndex) {
        let encrypted = self.encrypt(&stored.record.key, &mesh::KeyIndex::from(index));
        stored.record.replace(encrypted, RECORD_LIFETIME).await;
    }

    /// Writes keys. A failure is ignored, as the caller writes them again every few seconds.
    pub(super) async fn write_keys(&self, keys: &[ListedKey]) {
        if keys.is_empty() {
            return;
        }

        let mut commands = redis::pipe();
        for listed in keys {
            let name = self.name_in_redis(&key_record(&listed.info));
            let encrypted = self.encrypt(&name, &listed.key.to_bundle());
            commands.set_ex(&name, encrypted, RECORD_LIFETIME.as_secs());
        }
        self.redis.run::<()>(&commands).await;
    }

    /// Reads a record. It is `None` if Redis is away, or the record is missing or does not decrypt.
    async fn read<T: Message + Default>(&self, record: &str) -> Option<T> {
        let name = self.name_in_redis(record);
        let (stored,): (Option<Vec<u8>>,) = self.redis.run(redis::pipe().get(&name)).await?;
        self.decrypt(&name, &stored?)
    }

    fn encrypt(&self, name: &str, message: &impl Message) -> Vec<u8> {
        let plain = Zeroizing::new(message.encode_to_vec());
        self.secret.get().encrypt(name, &plain)
    }

    fn decrypt<T: Message + Default>(&self, name: &str, encrypted: &[u8]) -> Option<T> {
        let plain = self.secret.get().decrypt(name, encrypted)?;
        T::decode(plain.as_slice()).ok()
    }

    fn name_in_redis(&self, record: &str) -> String {
        format!("actrix:v1:{}:{record}", cache_secret(self.service))
    }
}

/// The name of a key's record. It includes the creation time, because a restored database can
/// reuse a key id.
fn key_record(info: &KeyInfo) -> String {
    format!("{}-{}", info.id, info.created_at)
}
