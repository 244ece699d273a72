//! The keys that a service issues or verifies with: from memory, else Redis, else ks.
//!
//! The index of keys arrives over a watch, so an id that names no key is refused without asking anyone.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_host::{FileError, SecretList, Watched};
use actrix_identity::{
    Claims, Credential, Generation, Key, KeyId, KeyIndex, KeyInfo, KeyState, Refusal,
};
use actrix_proto::{
    Message,
    mesh::{self, KeyRequest, ListKeysRequest, keys_client::KeysClient},
};
use actrix_rpc::{Channel, Member, Party};
use arc_swap::{ArcSwap, Guard};
use foldhash::HashMap;
use tokio::{
    sync::{Mutex, Semaphore, watch},
    time::{Instant, timeout},
};
use tonic::Status;
use tracing::Instrument;
use zeroize::Zeroizing;

use crate::{Lookups, Redis, follow::follow};

/// How long a new key may take to appear in the index, and how many may be on their way.
const PROPAGATION: Duration = Duration::from_secs(1);
const MAX_KEYS_AHEAD: u32 = 4;
/// After a failed fetch, further misses fail at once for this long.
const FETCH_PAUSE: Duration = Duration::from_millis(500);
const REFILL_INTERVAL: Duration = Duration::from_secs(2);
const SHARED_SECONDS: u64 = 600;
/// Only the newest keys are fetched ahead and kept in Redis; an older one is fetched when a credential names it.
const NEWEST_KEYS: usize = 8;
const OPENING_PATIENCE: Duration = Duration::from_secs(5);

/// The secret under which a service's replicas share keys. Each service has its own, so that a stolen turn pod can
/// neither read a signing key in Redis nor plant a key there for signaling to trust.
pub fn cache_secret(service: Party) -> String {
    format!("cache-{service}")
}

/// With its birth, because a restored database may give the id to another key.
fn record_of(key: &KeyInfo) -> String {
    format!("{}-{}", key.id, key.created_at)
}

/// For ais the keys can sign; for the others they only verify.
#[derive(Clone)]
pub struct KeyCache(Arc<Inner>);

struct Inner {
    member: Member,
    ks: KeysClient<Channel>,
    shared: Option<(Redis, Watched<SecretList>)>,
    index: ArcSwap<KeyIndex>,
    /// True once the index has been loaded; marked at each change.
    changes: watch::Sender<bool>,
    /// Only keys of the index that still verify.
    keys: ArcSwap<HashMap<KeyId, Arc<Key>>>,
    /// Held during a fetch, so that a miss is fetched once; it keeps the last failure.
    fetching: Mutex<Option<(Instant, Refusal)>>,
    fetch_ahead: AtomicBool,
    /// Opening a token takes a third of a millisecond, so a flood of them may use only half the cores.
    openers: Arc<Semaphore>,
    lookups: Lookups,
}

impl KeyCache {
    pub fn follow(member: &Member, ks: Channel, redis: Option<Redis>) -> Result<Self, FileError> {
        let shared = redis
            .map(|redis| {
                member
                    .secrets
                    .watch(&cache_secret(member.party))
                    .map(|secret| (redis, secret))
            })
            .transpose()?;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let cache = Self(Arc::new(Inner {
            member: member.clone(),
            ks: KeysClient::new(ks),
            // A lone issuer takes no signing key until somebody asks for a credential.
            fetch_ahead: AtomicBool::new(member.party != Party::Ais || shared.is_some()),
            shared,
            index: ArcSwap::default(),
            changes: watch::Sender::new(false),
            keys: ArcSwap::default(),
            fetching: Mutex::default(),
            openers: Arc::new(Semaphore::new(cores.div_ceil(2))),
            lookups: Lookups::of(match member.party {
                Party::Ais => "ais_keys",
                Party::Turn => "turn_keys",
                _ => "signaling_keys",
            }),
        }));
        let (loaded, watcher, keeper) = (cache.changes(), cache.clone(), cache.clone());
        member
            .lifecycle
            .ready_when("the keys from ks", move || *loaded.borrow());
        member
            .lifecycle
            .spawn(async move { follow("the keys at ks", || watcher.watch()).await });
        member.lifecycle.spawn(keeper.keep());
        Ok(cache)
    }

    pub fn index(&self) -> Guard<Arc<KeyIndex>> {
        self.0.index.load()
    }

    pub fn changes(&self) -> watch::Receiver<bool> {
        self.0.changes.subscribe()
    }

    /// Takes an index from ks, unless a newer one is known.
    pub fn learn(&self, index: KeyIndex) {
        self.0.changes.send_if_modified(|loaded| {
            let newer = !*loaded || index.revision > self.index().revision;
            if newer {
                self.0.index.store(Arc::new(index));
            }
            *loaded = true;
            newer
        });
    }

    /// Waits a moment for a key that may be newer than the index.
    pub async fn expect(&self, id: KeyId) {
        if (1..=MAX_KEYS_AHEAD).contains(&id.0.saturating_sub(self.index().newest.0)) {
            _ = timeout(
                PROPAGATION,
                self.changes().wait_for(|_| self.index().newest >= id),
            )
            .await;
        }
    }

    /// The key, or `None` if it does not exist or no longer verifies.
    pub async fn get(&self, id: KeyId) -> Result<Option<Arc<Key>>, Refusal> {
        if !*self.0.changes.borrow() {
            return Err(Refusal::unavailable(
                "the keys have not arrived from ks yet",
            ));
        }
        self.expect(id).await;
        if !self
            .index()
            .state(id, self.0.member.clock.unix())
            .verifies()
        {
            return Ok(None);
        }
        self.0.fetch_ahead.store(true, Relaxed);
        if let Some(key) = self.held(id) {
            self.0.lookups.hits.inc();
            return Ok(Some(key));
        }
        Box::pin(self.fetch(id)).await.map(Some)
    }

    /// What a credential claims, if it is genuine and its key verifies. Its own expiry is for the caller to judge.
    pub async fn verify(&self, credential: Credential) -> Result<Claims, Refusal> {
        let Some(key) = self.get(credential.key()).await? else {
            let revoked = self.index().state(credential.key(), 0) == KeyState::Revoked;
            let fate = if revoked {
                "has been revoked"
            } else {
                "is unknown or has expired"
            };
            return Err(Refusal::unauthenticated(format!(
                "the credential's key {fate}"
            )));
        };
        let claims = match credential.generation() {
            Generation::Signed => key.verify(&credential),
            Generation::Sealed => {
                let slot = timeout(OPENING_PATIENCE, self.0.openers.clone().acquire_owned()).await;
                let slot = slot.map_err(|_| {
                    Refusal::unavailable("too many tokens are waiting to be opened")
                })?;
                let opened = tokio::task::spawn_blocking(move || (key.verify(&credential), slot).0);
                opened.await.map_err(Refusal::unavailable)?
            }
        };
        claims.ok_or_else(|| Refusal::unauthenticated("the credential was not issued by this mesh"))
    }

    fn held(&self, id: KeyId) -> Option<Arc<Key>> {
        self.0.keys.load().get(&id).cloned()
    }

    async fn fetch(&self, id: KeyId) -> Result<Arc<Key>, Refusal> {
        let mut failure = self.0.fetching.lock().await;
        if let Some(key) = self.held(id) {
            self.0.lookups.hits.inc();
            return Ok(key);
        }
        if let Some((_, refusal)) = failure
            .as_ref()
            .filter(|(at, _)| at.elapsed() < FETCH_PAUSE)
        {
            return Err(refusal.clone());
        }
        self.0.lookups.misses.inc();
        let span = tracing::info_span!(
            "fetch key",
            service = self.0.member.party.name(),
            key = id.0
        );
        let key = self
            .load(id)
            .instrument(span)
            .await
            .inspect_err(|refusal| *failure = Some((Instant::now(), refusal.clone())))?;
        self.0.keys.rcu(|keys| {
            keys.iter()
                .map(|(id, key)| (*id, key.clone()))
                .chain([(id, key.clone())])
                .collect::<HashMap<_, _>>()
        });
        Ok(key)
    }

    async fn load(&self, id: KeyId) -> Result<Arc<Key>, Refusal> {
        let record = self.index().get(id).map(record_of).unwrap_or_default();
        let bundle = match self.read_shared(&record).await {
            Some(bundle) => bundle,
            None => {
                let (mut ks, request) = (self.0.ks.clone(), KeyRequest { key_id: id.0 });
                let reply = match self.0.member.party {
                    Party::Ais => ks.get_signing(request).await,
                    _ => ks.get_verifying(request).await,
                };
                let reply = reply.inspect_err(|status| {
                    tracing::warn!(key = id.0, cause = status.message(), "cannot fetch a key")
                });
                reply
                    .map_err(|_| {
                        Refusal::unavailable(format_args!("key {id} cannot be fetched from ks"))
                    })?
                    .into_inner()
            }
        };
        Key::from_bundle(&bundle)
            .map(Arc::new)
            .ok_or_else(|| Refusal::unavailable(format_args!("key {id} is malformed")))
    }

    async fn watch(&self) -> Result<(), Status> {
        let mut reached = self.index().revision;
        let mut indexes = match self.0.ks.clone().watch(ListKeysRequest {}).await {
            Ok(reply) => reply.into_inner(),
            Err(status) => {
                // With ks away, a replica starts from what the others know.
                if let Some(index) = self.read_shared::<mesh::KeyIndex>("index").await {
                    self.learn(index.into());
                }
                return Err(status);
            }
        };
        while let Ok(Some(index)) = indexes.message().await {
            if index.revision < std::mem::replace(&mut reached, index.revision) {
                tracing::warn!(
                    "ks has gone back to an earlier state, as after a restore; forgetting the keys"
                );
                self.0.index.store(Arc::new(index.clone().into()));
                self.0.keys.store(Arc::default());
                self.0.changes.send_replace(true);
            }
            self.learn(index.into());
        }
        Ok(())
    }

    /// Forgets ended keys, fetches new ones before they are needed, and refills Redis.
    async fn keep(self) {
        let mut changes = self.changes();
        if let Some((redis, _)) = &self.0.shared {
            redis.settle().await;
        }
        while changes.wait_for(|loaded| *loaded).await.is_ok() {
            let (index, now) = (self.0.index.load_full(), self.0.member.clock.unix());
            self.0.keys.rcu(|keys| {
                let index = self.index();
                let kept = keys
                    .iter()
                    .filter(|(id, _)| index.state(**id, now).verifies());
                kept.map(|(id, key)| (*id, key.clone()))
                    .collect::<HashMap<_, _>>()
            });
            let mut records = vec![(
                "index".to_owned(),
                Zeroizing::new(mesh::KeyIndex::from(&*index).encode_to_vec()),
            )];
            for info in index
                .keys
                .iter()
                .rev()
                .filter(|key| key.state(now).verifies())
                .take(NEWEST_KEYS)
            {
                if self.held(info.id).is_none() && self.0.fetch_ahead.load(Relaxed) {
                    // The next round tries again, or a credential that comes after the pause.
                    _ = self.fetch(info.id).await;
                }
                records.extend(
                    self.held(info.id)
                        .map(|key| (record_of(info), key.to_bundle().encode_to_vec().into())),
                );
            }
            self.write_shared(&records).await;
            _ = timeout(REFILL_INTERVAL, changes.changed()).await;
        }
    }

    fn shared_name(&self, record: &str) -> String {
        format!("actrix:v1:{}:{record}", cache_secret(self.0.member.party))
    }

    async fn read_shared<T: Message + Default>(&self, record: &str) -> Option<T> {
        let ((redis, secret), name) = (self.0.shared.as_ref()?, self.shared_name(record));
        let (encrypted,): (Option<Vec<u8>>,) = redis.run(redis::pipe().get(&name)).await?;
        T::decode(secret.get().decrypt(&name, &encrypted?)?.as_slice()).ok()
    }

    async fn write_shared(&self, records: &[(String, Zeroizing<Vec<u8>>)]) {
        let Some((redis, secret)) = &self.0.shared else {
            return;
        };
        let mut commands = redis::pipe();
        for (record, plain) in records {
            let name = self.shared_name(record);
            commands.set_ex(&name, secret.get().encrypt(&name, plain), SHARED_SECONDS);
        }
        redis.run::<()>(&commands).await;
    }
}
