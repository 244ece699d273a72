//! Holds key material in memory, and fetches what is missing from Redis or ks (the key server).

use std::{sync::Arc, time::Duration};

use actrix_identity::{Key, KeyId, Outage};
use actrix_proto::mesh::{KeyBundle, KeyRequest, keys_client::KeysClient};
use actrix_rpc::{Channel, Party};
use actrix_time::UnixTime;
use arc_swap::ArcSwap;
use foldhash::HashMap;
use tokio::{sync::Mutex, time::Instant};
use tonic::Code;
use tracing::Instrument;

use super::{index::KnownIndex, shared::SharedKeys};
use crate::lookups::Lookups;

/// After a failed fetch, further misses fail at once for this long.
pub(super) const FETCH_RETRY_INTERVAL: Duration = Duration::from_millis(500);

/// The keys that are in memory, and the ways to get the others.
pub(super) struct Fetcher {
    /// The service that the keys are for. Only ais gets their signing halves.
    service: Party,
    ks: KeysClient<Channel>,
    shared: Option<SharedKeys>,
    in_memory: ArcSwap<HashMap<KeyId, Arc<Key>>>,
    /// This lock is held during a fetch, so that concurrent misses cause only one.
    last_failure: Mutex<Option<FailedFetch>>,
    lookups: Lookups,
}

struct FailedFetch {
    at: Instant,
    outage: Outage,
}

impl Fetcher {
    pub(super) fn new(service: Party, ks: Channel, shared: Option<SharedKeys>) -> Self {
        let cache_name = match service {
            Party::Ais => "ais_keys",
            Party::Turn => "turn_keys",
            _ => "signaling_keys",
        };
        Self {
            service,
            ks: KeysClient::new(ks),
            shared,
            in_memory: ArcSwap::default(),
            last_failure: Mutex::default(),
            lookups: Lookups::of(cache_name),
        }
    }

    /// The key, if it is in memory.
    pub(super) fn peek(&self, id: KeyId) -> Option<Arc<Key>> {
        self.in_memory.load().get(&id).cloned()
    }

    /// The key, if it is in memory, in which case this counts a hit.
    pub(super) fn look_up(&self, id: KeyId) -> Option<Arc<Key>> {
        let key = self.peek(id)?;
        self.lookups.hits.inc();
        Some(key)
    }

    /// Gets a key that was not in memory, and keeps it.
    pub(super) async fn fetch(&self, id: KeyId, index: &KnownIndex) -> Result<Arc<Key>, Outage> {
        let mut last_failure = self.last_failure.lock().await;

        // Another caller may have fetched it, or failed to, while this one waited for the lock.
        if let Some(key) = self.look_up(id) {
            return Ok(key);
        }
        if let Some(failure) = last_failure.as_ref()
            && failure.at.elapsed() < FETCH_RETRY_INTERVAL
        {
            return Err(failure.outage.clone());
        }

        self.lookups.misses.inc();
        let span = tracing::info_span!("fetch key", service = self.service.name(), key = id.0);
        match self.load(id, index).instrument(span).await {
            Ok(key) => {
                self.remember(id, &key);
                Ok(key)
            }
            Err(outage) => {
                *last_failure = Some(FailedFetch {
                    at: Instant::now(),
                    outage: outage.clone(),
                });
                Err(outage)
            }
        }
    }

    /// Forgets the keys that no longer verify credentials.
    pub(super) fn forget_ended(&self, index: &KnownIndex, now: UnixTime) {
        self.in_memory.rcu(|keys| {
            // The index is read here, after the keys, so that it knows every key among them.
            let index = index.get();
            let mut kept = HashMap::clone(keys);
            kept.retain(|id, _| index.state(*id, now).verifies());
            kept
        });
    }

    pub(super) fn forget_all(&self) {
        self.in_memory.store(Arc::default());
    }

    fn remember(&self, id: KeyId, key: &Arc<Key>) {
        self.in_memory.rcu(|keys| {
            let mut keys = HashMap::clone(keys);
            keys.insert(id, key.clone());
            keys
        });
    }

    /// Reads a key from Redis, or else from ks.
    async fn load(&self, id: KeyId, index: &KnownIndex) -> Result<Arc<Key>, Outage> {
        let bundle = match self.load_from_redis(id, index).await {
            Some(bundle) => bundle,
            None => self.load_from_ks(id).await?,
        };
        let key = Key::from_bundle(&bundle).ok_or(Outage::KeyMalformed(id))?;
        Ok(Arc::new(key))
    }

    async fn load_from_redis(&self, id: KeyId, index: &KnownIndex) -> Option<KeyBundle> {
        let shared = self.shared.as_ref()?;
        let info = *index.get().get(id)?;
        shared.read_key(&info).await
    }

    async fn load_from_ks(&self, id: KeyId) -> Result<KeyBundle, Outage> {
        let mut ks = self.ks.clone();
        let request = KeyRequest { key_id: id.0 };
        let reply = match self.service {
            Party::Ais => ks.get_signing(request).await,
            _ => ks.get_verifying(request).await,
        };

        match reply {
            Ok(bundle) => Ok(bundle.into_inner()),
            Err(status) => {
                // The channel reports a ks that is unavailable, as a fault of the hop.
                if status.code() != Code::Unavailable {
                    tracing::warn!(key = id.0, cause = status.message(), "cannot fetch a key");
                }
                Err(Outage::KeyUnavailable(id))
            }
        }
    }
}
