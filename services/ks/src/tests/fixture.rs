//! A temporary database, and replicas of the key store on it.

use std::time::Duration;

use actrix_host::{SecretList, Watched};
use actrix_identity::KeyId;
use actrix_proto::mesh::KeyBundle;
use actrix_store::{Location, Store, execute};
use actrix_time::{Clock, UnixTime};
use diesel::sql_query;
use tempfile::TempDir;

use crate::{
    SCHEMA,
    key_store::{KeyLifetime, KeyStore},
};

/// The time at which every test's clock starts.
pub(super) const START: UnixTime = UnixTime::from_secs(1_700_000_000);
pub(super) const SECOND: Duration = Duration::from_secs(1);
pub(super) const TTL: Duration = Duration::from_secs(100);
pub(super) const TOLERANCE: Duration = Duration::from_secs(10);

pub(super) struct Fixture {
    pub clock: Clock,
    /// The life of the keys that the replicas make. A test may change it before it opens one.
    pub lifetime: KeyLifetime,
    directory: TempDir,
}

impl Fixture {
    pub(super) fn new() -> Self {
        Self {
            clock: Clock::manual(START.as_secs()),
            lifetime: KeyLifetime {
                ttl: Some(TTL),
                tolerance: TOLERANCE,
            },
            directory: TempDir::new().unwrap(),
        }
    }

    /// Opens the database with connections of its own, as another process would.
    pub(super) async fn store(&self) -> Store {
        let location = Location::embedded(self.directory.path());
        Store::open(&location, &SCHEMA).await.unwrap()
    }

    /// A replica with the secret that all such replicas have.
    pub(super) async fn replica(&self) -> KeyStore {
        self.replica_with_secrets("secret").await
    }

    /// A replica whose file of secrets has this text: one secret a line, the current one first.
    pub(super) async fn replica_with_secrets(&self, text: &str) -> KeyStore {
        let store = self.store().await;
        let secrets = Watched::fixed(SecretList::parse(text).unwrap());
        KeyStore::new(store, secrets, self.clock.clone(), self.lifetime)
    }

    /// Changes the database behind the replicas' backs.
    pub(super) async fn run_sql(&self, sql: &str) {
        let store = self.store().await;
        let mut db = store.begin().await.unwrap();
        execute!(db, sql_query(sql)).unwrap();
        db.commit().await.unwrap();
    }

    /// The bytes of all the database's files, including its write-ahead log.
    pub(super) fn bytes_on_disk(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for entry in self.directory.path().read_dir().unwrap() {
            bytes.extend(std::fs::read(entry.unwrap().path()).unwrap());
        }
        bytes
    }
}

/// Makes a key, and gives its id.
pub(super) async fn generate(keys: &KeyStore) -> KeyId {
    keys.generate(None).await.unwrap().newest
}

/// The material of a key, if the store hands it out.
pub(super) async fn bundle(keys: &KeyStore, id: KeyId) -> Option<KeyBundle> {
    let key = keys.get(id).await.unwrap()?;
    Some(key.bundle)
}
