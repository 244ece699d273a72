//! A fake ks (key server) on a loopback port, behind the real gRPC stack. A test changes its keys
//! directly, and reads which were fetched.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use actrix_host::{Lifecycle, SecretDir};
use actrix_identity::{Key, KeyId, KeyIndex, KeyInfo};
use actrix_proto::mesh::{
    self, KeyBundle, KeyRequest, ListKeysRequest,
    keys_server::{self, Keys, KeysServer},
};
use actrix_rpc::{Channel, Member, Party, Routes, hops};
use actrix_time::Clock;
use futures_util::{StreamExt, future::ready, stream, stream::BoxStream};
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::{net::TcpListener, sync::watch, time::timeout};
use tonic::{Request, Response, Status};

use crate::KeyCache;

/// How long each key is active.
pub(super) const KEY_TTL: Duration = Duration::from_secs(100);
/// How long each key verifies after it has expired.
pub(super) const TOLERANCE: Duration = Duration::from_secs(10);
/// A test fails, and does not hang, if a cache takes longer than this to follow.
const FOLLOW_TIMEOUT: Duration = Duration::from_secs(20);

/// One call for a key's material.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fetch {
    Verifying(KeyId),
    Signing(KeyId),
}

pub(super) struct FakeKs {
    /// The manual clock of the fake and of its callers.
    pub clock: Clock,
    service: Arc<Service>,
    address: String,
    secrets: TempDir,
}

impl FakeKs {
    /// Starts a ks that has no keys.
    pub(super) async fn start() -> Self {
        let secrets = TempDir::new().unwrap();
        let secret_dir = SecretDir::new(secrets.path());
        for hop in hops() {
            if hop.callee == Party::Ks {
                secret_dir.generate(&hop.secret_name()).unwrap();
            }
        }

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let ks = Self {
            clock: Clock::manual(1_700_000_000),
            service: Arc::default(),
            address: listener.local_addr().unwrap().to_string(),
            secrets,
        };

        let routes = Routes::new(KeysServer::from_arc(ks.service.clone()));
        let services = [keys_server::SERVICE_NAME];
        let member = ks.member(Party::Ks);
        member.serve(listener, routes, &services, None).unwrap();
        ks
    }

    pub(super) fn member(&self, party: Party) -> Member {
        Member {
            party,
            secrets: SecretDir::new(self.secrets.path()),
            tls_dir: None,
            clock: self.clock.clone(),
            lifecycle: Lifecycle::default(),
        }
    }

    pub(super) fn channel(&self, caller: &Member) -> Channel {
        caller.channel(Party::Ks, &self.address).unwrap()
    }

    /// A cache of `party`, without Redis, that has the current index.
    pub(super) async fn cache(&self, party: Party) -> KeyCache {
        let member = self.member(party);
        let cache = KeyCache::follow(&member, self.channel(&member), None).unwrap();
        self.wait_until_followed_by(&cache).await;
        cache
    }

    /// Waits until the watch has brought the current index to `cache`.
    pub(super) async fn wait_until_followed_by(&self, cache: &KeyCache) {
        let current = self.index();
        let mut changes = cache.changes();
        let followed = changes.wait_for(|loaded| *loaded && **cache.index() == current);
        timeout(FOLLOW_TIMEOUT, followed).await.unwrap().unwrap();
    }

    pub(super) fn index(&self) -> KeyIndex {
        self.service.index.borrow().clone()
    }

    /// Makes a key with the next id, and gives it with its signing half.
    pub(super) fn add_key(&self) -> Key {
        self.add_key_with_id(KeyId(self.index().newest.0 + 1))
    }

    /// Makes a key with any later id, as after an import.
    pub(super) fn add_key_with_id(&self, id: KeyId) -> Key {
        let key = Key::generate(id);
        self.set_material(id, Some(key.to_bundle()));

        let now = self.clock.now();
        self.service.index.send_modify(|index| {
            index.revision += 1;
            index.newest = id;
            index.keys.push(KeyInfo {
                id,
                created_at: now,
                expires_at: Some(now + KEY_TTL),
                tolerance: TOLERANCE,
                revoked: false,
            });
        });
        key
    }

    /// Marks every key as revoked.
    pub(super) fn revoke_all(&self) {
        self.service.index.send_modify(|index| {
            index.revision += 1;
            for info in &mut index.keys {
                info.revoked = true;
            }
        });
    }

    /// Goes back to an earlier index, as a restore from a backup does.
    pub(super) fn restore(&self, index: KeyIndex) {
        self.service.index.send_replace(index);
    }

    /// Sets what a fetch of the key gives. With `None`, the fetch fails.
    pub(super) fn set_material(&self, id: KeyId, bundle: Option<KeyBundle>) {
        let mut material = self.service.material.lock();
        match bundle {
            Some(bundle) => material.insert(id, bundle),
            None => material.remove(&id),
        };
    }

    /// Makes every watch fall silent after its first message, without ending.
    pub(super) fn stall_watches(&self) {
        self.service.watches_stall.store(true, SeqCst);
    }

    /// Sets whether new watches fail, as they do when ks has lost its database.
    pub(super) fn refuse_watches(&self, refuse: bool) {
        self.service.watches_fail.store(refuse, SeqCst);
    }

    /// How many watches have been opened or refused so far.
    pub(super) fn watch_count(&self) -> usize {
        self.service.watch_count.load(SeqCst)
    }

    /// Every fetch so far, including those that failed.
    pub(super) fn fetches(&self) -> Vec<Fetch> {
        self.service.fetches.lock().clone()
    }
}

/// The fake's state, which serves `actrix.v1.Keys`.
#[derive(Default)]
struct Service {
    index: watch::Sender<KeyIndex>,
    material: Mutex<HashMap<KeyId, KeyBundle>>,
    fetches: Mutex<Vec<Fetch>>,
    watch_count: AtomicUsize,
    watches_stall: Arc<AtomicBool>,
    watches_fail: AtomicBool,
}

impl Service {
    fn bundle(&self, id: KeyId) -> Result<KeyBundle, Status> {
        let bundle = self.material.lock().get(&id).cloned();
        bundle.ok_or_else(|| Status::internal("the test has taken this key's material away"))
    }
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl Keys for Service {
    type WatchStream = BoxStream<'static, Result<mesh::KeyIndex, Status>>;

    async fn watch(&self, _: Request<ListKeysRequest>) -> Reply<Self::WatchStream> {
        self.watch_count.fetch_add(1, SeqCst);
        if self.watches_fail.load(SeqCst) {
            return Err(Status::unavailable("the test refuses watches"));
        }

        let mut receiver = self.index.subscribe();
        let first = mesh::KeyIndex::from(&*receiver.borrow_and_update());

        let later = stream::unfold(receiver, |mut receiver| async move {
            receiver.changed().await.ok()?;
            let index = mesh::KeyIndex::from(&*receiver.borrow_and_update());
            Some((Ok(index), receiver))
        });
        let stall = self.watches_stall.clone();
        let later = later.filter(move |_| ready(!stall.load(SeqCst)));
        Ok(Response::new(
            stream::iter([Ok(first)]).chain(later).boxed(),
        ))
    }

    async fn get_verifying(&self, request: Request<KeyRequest>) -> Reply<KeyBundle> {
        let id = KeyId(request.get_ref().key_id);
        self.fetches.lock().push(Fetch::Verifying(id));

        let mut bundle = self.bundle(id)?;
        bundle.signing = None;
        Ok(Response::new(bundle))
    }

    async fn get_signing(&self, request: Request<KeyRequest>) -> Reply<KeyBundle> {
        let id = KeyId(request.get_ref().key_id);
        self.fetches.lock().push(Fetch::Signing(id));

        Ok(Response::new(self.bundle(id)?))
    }

    async fn list(&self, _: Request<ListKeysRequest>) -> Reply<mesh::KeyIndex> {
        Err(Status::unimplemented("a cache only watches"))
    }

    async fn replace(&self, _: Request<KeyRequest>) -> Reply<mesh::KeyIndex> {
        Err(Status::unimplemented("a cache changes nothing"))
    }

    async fn revoke(&self, _: Request<KeyRequest>) -> Reply<mesh::KeyIndex> {
        Err(Status::unimplemented("a cache changes nothing"))
    }
}
