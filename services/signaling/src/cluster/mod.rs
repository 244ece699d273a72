//! Many replicas as one.
//!
//! Each replica keeps its own actors in a Redis hash that expires unless it is renewed, and announces every change on
//! one channel. From those each builds a view of the whole directory in memory, so look-ups never wait for Redis and
//! go on while it is away. Relays go straight to the target's replica, over gRPC.
//!
//! The view is whole, not just the types that local actors ask for, because discovery, specs, displacement and
//! answering a caller each need entries that nobody asked for by type.

mod announce;
mod follow;
mod peer;
mod receive;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_cache::{Redis, RedisLocation, cache_secret};
use actrix_host::{FileError, SecretList, Watched};
use actrix_proto::{
    Message,
    mesh::{Announcement, Lease, Listing},
};
use actrix_rpc::{Channel, Member, Party};
use foldhash::HashSet;
use parking_lot::Mutex;
pub(crate) use peer::Peer;
pub(crate) use receive::Receiver;
use tokio::{
    sync::{Notify, mpsc, oneshot, watch},
    time::timeout,
};

use crate::{Hub, Map, directory::Entry};

/// The ids of the replicas that may have a hash.
const REPLICAS_KEY: &str = "actrix:v1:replicas";
/// In a replica's hash, beside one field for each serial.
const LEASE_FIELD: &str = "lease";
const LEASE: Duration = Duration::from_secs(8);
const RENEW_INTERVAL: Duration = Duration::from_secs(1);
/// How long an actor waits for Redis before it is answered without.
const PATIENCE: Duration = Duration::from_millis(500);
/// Actors in one command or announcement. At 64 KiB each, that stays inside Redis's buffer for a subscriber.
const CHUNK: usize = 64;
const MAX_QUEUED_ANNOUNCEMENTS: usize = 4096;

fn listings_key(replica: u64) -> String {
    format!("actrix:v1:listings:{replica:016x}")
}

trait Record: Message + Default {
    const LABEL: &str;
}

impl Record for Announcement {
    const LABEL: &str = "announcement";
}

impl Record for Lease {
    const LABEL: &str = "lease";
}

impl Record for Listing {
    const LABEL: &str = "listing";
}

enum Heard {
    Announcement(Vec<u8>),
    /// Answered once everything before it has been applied.
    Barrier(oneshot::Sender<()>),
}

/// The local actors of which the other replicas have not heard the latest.
#[derive(Default)]
struct Unannounced {
    changed: HashSet<u64>,
    reported: HashSet<u64>,
    /// How many times this has been taken to be announced.
    round: u64,
}

pub(crate) struct Cluster {
    id: u64,
    redis: Redis,
    channel: String,
    secret: Watched<SecretList>,
    /// To any signaling replica; each peer gets a copy with its own address.
    grpc: Channel,
    peers: Map<u64, Arc<Peer>>,
    heard: mpsc::Sender<Heard>,
    /// An announcement was dropped, so every hash must be read anew.
    missed: Arc<AtomicBool>,
    unannounced: Mutex<Unannounced>,
    wake_announcer: Notify,
    rounds_announced: watch::Sender<u64>,
}

pub(crate) struct Tasks(mpsc::Receiver<Heard>);

impl Tasks {
    pub(crate) fn start(self, hub: &Arc<Hub>) {
        let viewed = Arc::new(AtomicBool::new(false));
        hub.lifecycle
            .spawn(follow::run(hub.clone(), self.0, viewed.clone()));
        hub.lifecycle.serve(announce::run(hub.clone()));
        hub.lifecycle
            .ready_when("the directory from Redis", move || viewed.load(Relaxed));
    }
}

impl Cluster {
    pub(crate) fn new(
        member: &Member,
        cache: &RedisLocation,
        address: &str,
    ) -> Result<(Self, Tasks), FileError> {
        let ((heard, queue), missed) = (
            mpsc::channel(MAX_QUEUED_ANNOUNCEMENTS),
            Arc::new(AtomicBool::new(false)),
        );
        let listener = {
            let (heard, missed) = (heard.clone(), missed.clone());
            move |message| {
                _ = heard
                    .try_send(Heard::Announcement(message))
                    .inspect_err(|_| missed.store(true, Relaxed))
            }
        };
        let channel = format!("actrix:v1:directory:{}", Redis::database(cache));
        let cluster = Self {
            id: rand::random(),
            redis: Redis::subscribe(
                cache,
                ("directory", channel.clone()),
                listener,
                &member.lifecycle,
            ),
            grpc: member.channel(Party::Signaling, address)?,
            secret: member.secrets.watch(&cache_secret(Party::Signaling))?,
            peers: Map::default(),
            unannounced: Mutex::default(),
            wake_announcer: Notify::new(),
            rounds_announced: watch::Sender::new(0),
            channel,
            heard,
            missed,
        };
        Ok((cluster, Tasks(queue)))
    }

    /// Everything in Redis is encrypted: other services use it too, and a listing decides who gets an actor's calls.
    fn encrypt<T: Record>(&self, record: &T) -> Vec<u8> {
        self.secret.get().encrypt(T::LABEL, &record.encode_to_vec())
    }

    fn decrypt<T: Record>(&self, encrypted: &[u8]) -> Option<T> {
        T::decode(self.secret.get().decrypt(T::LABEL, encrypted)?.as_slice()).ok()
    }

    pub(crate) fn peers(&self) -> Vec<Arc<Peer>> {
        self.peers.iter().map(|peer| peer.clone()).collect()
    }

    /// A local actor has been listed or unlisted.
    pub(crate) fn changed(&self, entry: &Entry) {
        if entry.link().is_some() {
            self.unannounced.lock().changed.insert(entry.id.serial);
            self.wake_announcer.notify_one();
        }
    }

    /// A local actor's load has changed. That travels with the next renewal of the lease, and is never stored.
    pub(crate) fn reported(&self, serial: u64) {
        self.unannounced.lock().reported.insert(serial);
    }

    /// Returns once the changes so far have reached Redis, or it is away.
    pub(crate) async fn announced(&self) {
        let round = {
            let unannounced = self.unannounced.lock();
            unannounced.round + u64::from(!unannounced.changed.is_empty())
        };
        _ = timeout(
            PATIENCE,
            self.rounds_announced
                .subscribe()
                .wait_for(|announced| *announced >= round),
        )
        .await;
    }

    /// Returns once everything that was announced before the call is in the view, or Redis is away.
    pub(crate) async fn catch_up(&self) {
        let (reached, applied) = oneshot::channel();
        let barrier = async {
            if self.redis.ping().await && self.heard.try_send(Heard::Barrier(reached)).is_ok() {
                _ = applied.await;
            }
        };
        _ = timeout(PATIENCE, barrier).await;
    }
}
