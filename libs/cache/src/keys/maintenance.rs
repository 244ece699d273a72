//! The key cache's two background tasks: one follows the index at ks (the key server), and the
//! other keeps memory and Redis in step with that index.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_identity::{KeyId, KeyIndex};
use actrix_proto::mesh::{ListKeysRequest, keys_client::KeysClient};
use actrix_rpc::Channel;
use actrix_time::Clock;
use tokio::time::timeout;
use tonic::Status;

use super::{
    checks::IndexChecks,
    fetcher::Fetcher,
    index::KnownIndex,
    shared::{ListedKey, SharedKeys},
};
use crate::follow::follow;

/// The longest time between two refreshes. A change of the index starts one at once.
const REFRESH_INTERVAL: Duration = Duration::from_secs(2);
/// Only this many of the newest keys are prefetched and kept in Redis. An older one is fetched when
/// a credential names it.
const MAX_PREFETCHED_KEYS: usize = 8;
/// The time that ks gets to answer a check of the index.
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);

/// The task that follows the index at ks.
pub(super) struct IndexWatcher {
    pub ks: KeysClient<Channel>,
    pub index: Arc<KnownIndex>,
    pub checks: Arc<IndexChecks>,
    pub fetcher: Arc<Fetcher>,
    pub shared: Option<SharedKeys>,
}

impl IndexWatcher {
    /// Keeps a watch open and carries out checks. It never returns.
    pub(super) async fn run(self) {
        tokio::join!(
            follow("the keys at ks", || self.watch()),
            self.checks.serve(|| self.check()),
        );
    }

    /// Brings the index up to date without the watch, and gives the newest key id at ks.
    async fn check(&self) -> Option<KeyId> {
        let Ok(Some(index)) = timeout(CHECK_TIMEOUT, self.read_at_ks()).await else {
            self.update_from_redis().await;
            return None;
        };

        let newest = index.newest;
        self.index.update(index);
        Some(newest)
    }

    /// Reads the index as the first message of a new watch, which ks takes from its database. A
    /// service that only verifies may not call `List`.
    async fn read_at_ks(&self) -> Option<KeyIndex> {
        let mut ks = self.ks.clone();
        let reply = ks.watch(ListKeysRequest {}).await.ok()?;
        let first = reply.into_inner().message().await.ok()??;
        Some(first.into())
    }

    /// Opens one watch at ks, and follows it until it ends.
    async fn watch(&self) -> Result<(), Status> {
        // This is noted before the call, so ks can report less only if it has really gone back.
        let mut last_revision = self.index.get().revision;

        let mut ks = self.ks.clone();
        let mut indexes = match ks.watch(ListKeysRequest {}).await {
            Ok(reply) => reply.into_inner(),
            Err(status) => {
                self.update_from_redis().await;
                return Err(status);
            }
        };

        while let Ok(Some(message)) = indexes.message().await {
            let index = KeyIndex::from(message);
            let has_gone_back = index.revision < last_revision;
            last_revision = index.revision;

            if has_gone_back {
                tracing::warn!(
                    "ks has gone back to an earlier state, as after a restore; forgetting the keys"
                );
                self.index.rewind(index, || self.fetcher.forget_all());
            } else {
                self.index.update(index);
            }
        }
        Ok(())
    }

    /// Takes the index that the other replicas know, so that this one can start while ks is away.
    async fn update_from_redis(&self) {
        if let Some(shared) = &self.shared
            && let Some(index) = shared.read_index().await
        {
            self.index.update(index);
        }
    }
}

/// The task that forgets ended keys, fetches new ones before they are needed, and refills Redis.
pub(super) struct Refresher {
    pub index: Arc<KnownIndex>,
    pub checks: Arc<IndexChecks>,
    pub fetcher: Arc<Fetcher>,
    pub shared: Option<SharedKeys>,
    /// Whether to fetch keys that nobody has asked for yet.
    pub prefetch: Arc<AtomicBool>,
    pub clock: Clock,
}

impl Refresher {
    /// Refreshes from the time when the first index arrives, and never returns.
    pub(super) async fn run(self) {
        let mut changes = self.index.changes();
        if let Some(shared) = &self.shared {
            shared.wait_for_connection().await;
        }

        while changes.wait_for(|loaded| *loaded).await.is_ok() {
            self.refresh().await;
            _ = timeout(REFRESH_INTERVAL, changes.changed()).await;
        }
    }

    async fn refresh(&self) {
        let index = self.index.snapshot();
        let now = self.clock.now();
        self.fetcher.forget_ended(&self.index, now);

        let newest_first = index.keys.iter().rev();
        let verifying = newest_first.filter(|info| info.state(now).verifies());

        let mut keys = Vec::new();
        for &info in verifying.take(MAX_PREFETCHED_KEYS) {
            if self.fetcher.peek(info.id).is_none() && self.prefetch.load(Relaxed) {
                // After a failure, the next refresh or a credential that names the key tries again.
                _ = self.fetcher.fetch(info.id, &self.index).await;
            }
            if let Some(key) = self.fetcher.peek(info.id) {
                keys.push(ListedKey { info, key });
            }
        }

        if let Some(shared) = &self.shared {
            shared.write_keys(&keys).await;
            self.share_index(shared).await;
        }
    }

    /// Writes the index to Redis, unless the one there is newer.
    async fn share_index(&self, shared: &SharedKeys) {
        let Some(stored) = shared.watch_index().await else {
            return;
        };

        // A later revision means that this replica lags, or that ks has been restored from a
        // backup. After a check, the known index is the right one in both cases.
        let is_behind = stored.revision > self.index.get().revision;
        if is_behind && self.checks.check().await.is_none() {
            return;
        }
        shared.replace_index(stored, &self.index.snapshot()).await;
    }
}
