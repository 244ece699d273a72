//! The key cache's two background tasks: one follows the index at ks (the key server), and the
//! other keeps memory and Redis in step with that index.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_identity::KeyIndex;
use actrix_proto::mesh::{ListKeysRequest, keys_client::KeysClient};
use actrix_rpc::Channel;
use actrix_time::Clock;
use tokio::time::timeout;
use tonic::Status;

use super::{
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

/// The task that follows the index at ks.
pub(super) struct IndexWatcher {
    pub ks: KeysClient<Channel>,
    pub index: Arc<KnownIndex>,
    pub fetcher: Arc<Fetcher>,
    pub shared: Option<SharedKeys>,
}

impl IndexWatcher {
    /// Keeps a watch open, and never returns.
    pub(super) async fn run(self) {
        follow("the keys at ks", || self.watch()).await;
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
            shared.write(&index, &keys).await;
        }
    }
}
