//! What the rest of the service needs in order to work together with other replicas.
//!
//! Presence notes its changes here and waits for the other replicas' changes, and forwarding finds
//! the other replicas here. The tasks of the `cluster` module work on the other side: they announce
//! what has been noted, and apply what the other replicas announce.

mod peer;

use std::{mem, sync::Arc, time::Duration};

use actrix_cache::Redis;
use foldhash::HashSet;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, mpsc, oneshot, watch},
    time::timeout,
};

pub(crate) use self::peer::{Peer, ReplicaId, StreamFailure};
use crate::maps::ConcurrentMap;

/// How long an actor waits for Redis before it is answered without it.
const REDIS_WAIT_TIMEOUT: Duration = Duration::from_millis(500);

/// An item in the queue of the task that follows the other replicas.
pub(crate) enum FollowerInput {
    /// An encrypted announcement has come from Redis.
    Announcement(Vec<u8>),
    /// The follower answers this once it has applied everything that was queued before it.
    Barrier(oneshot::Sender<()>),
}

/// The local actors, by serial number, of which the other replicas have not heard the latest.
#[derive(Default)]
pub(crate) struct Unannounced {
    /// These have been listed or unlisted.
    pub listings: HashSet<u64>,
    /// These have reported a new load.
    pub loads: HashSet<u64>,
    /// The number of the latest round of announcing that has begun.
    pub round: u64,
}

/// What a round of announcing covers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RoundKind {
    /// The round announces changed listings, as soon as there are any.
    Changes,
    /// The round is the regular renewal of the lease, which also announces changed loads.
    Renewal,
}

/// The state that connections share with the tasks that talk to Redis.
pub(crate) struct Replication {
    /// The connection on which announcements arrive.
    redis: Redis,
    follower: mpsc::Sender<FollowerInput>,
    peers: ConcurrentMap<ReplicaId, Arc<Peer>>,
    unannounced: Mutex<Unannounced>,
    /// This wakes the announcer when a listing has changed.
    new_changes: Notify,
    /// The number of the latest round of announcing that has ended.
    finished_round: watch::Sender<u64>,
}

impl Replication {
    /// `follower` is the queue into which the subscription of `redis` puts its announcements.
    pub(crate) fn new(redis: Redis, follower: mpsc::Sender<FollowerInput>) -> Self {
        Self {
            redis,
            follower,
            peers: ConcurrentMap::default(),
            unannounced: Mutex::default(),
            new_changes: Notify::new(),
            finished_round: watch::Sender::new(0),
        }
    }

    /// Every other replica that is known to be alive.
    pub(crate) fn peers(&self) -> Vec<Arc<Peer>> {
        self.peers.iter().map(|peer| peer.value().clone()).collect()
    }

    /// Finds another replica. If it is unknown, this catches up with the announcements first.
    pub(crate) async fn find_peer(&self, id: ReplicaId) -> Option<Arc<Peer>> {
        if let Some(peer) = self.known_peer(id) {
            return Some(peer);
        }
        Box::pin(self.catch_up()).await;
        self.known_peer(id)
    }

    fn known_peer(&self, id: ReplicaId) -> Option<Arc<Peer>> {
        let peer = self.peers.get(&id)?;
        Some(peer.value().clone())
    }

    pub(crate) fn add_peer(&self, peer: Arc<Peer>) {
        self.peers.insert(peer.id, peer);
    }

    pub(crate) fn remove_peer(&self, id: ReplicaId) {
        self.peers.remove(&id);
    }

    /// Notes that the local actor with this serial number has been listed or unlisted.
    pub(crate) fn note_listing_change(&self, serial: u64) {
        self.unannounced.lock().listings.insert(serial);
        self.new_changes.notify_one();
    }

    /// Notes that the load of the local actor with this serial number has changed. That travels
    /// with the next renewal of the lease, and is not stored in Redis.
    pub(crate) fn note_load_change(&self, serial: u64) {
        self.unannounced.lock().loads.insert(serial);
    }

    /// Returns once the listings that have changed so far have reached Redis, or Redis is away.
    pub(crate) async fn wait_until_announced(&self) {
        let round = self.round_that_covers_changes();
        let mut finished_round = self.finished_round.subscribe();
        let announced = finished_round.wait_for(|finished| *finished >= round);
        _ = timeout(REDIS_WAIT_TIMEOUT, announced).await;
    }

    /// The number of the round after which every listing that has changed so far is announced.
    fn round_that_covers_changes(&self) -> u64 {
        let unannounced = self.unannounced.lock();
        if unannounced.listings.is_empty() {
            unannounced.round
        } else {
            unannounced.round + 1
        }
    }

    /// Returns once everything that other replicas announced before the call is in the directory,
    /// or Redis is away.
    pub(crate) async fn catch_up(&self) {
        _ = timeout(REDIS_WAIT_TIMEOUT, self.pass_barrier()).await;
    }

    async fn pass_barrier(&self) {
        // Redis delivers every earlier announcement before it answers the ping.
        if !self.redis.ping().await {
            return;
        }

        let (reached, applied) = oneshot::channel();
        let barrier = FollowerInput::Barrier(reached);
        if self.follower.try_send(barrier).is_ok() {
            // The follower drops the barrier if it starts over, which ends the wait as well.
            _ = applied.await;
        }
    }

    /// Lets the announcer wait until a listing has changed.
    pub(crate) async fn wait_for_changes(&self) {
        self.new_changes.notified().await;
    }

    /// Hands the announcer what it must announce in its next round.
    pub(crate) fn begin_round(&self, kind: RoundKind) -> Unannounced {
        let mut unannounced = self.unannounced.lock();
        unannounced.round += 1;

        let loads = match kind {
            RoundKind::Changes => HashSet::default(),
            RoundKind::Renewal => mem::take(&mut unannounced.loads),
        };
        Unannounced {
            listings: mem::take(&mut unannounced.listings),
            loads,
            round: unannounced.round,
        }
    }

    /// Releases the connections that wait for this round, whether or not it reached Redis.
    pub(crate) fn finish_round(&self, round: u64) {
        self.finished_round.send_replace(round);
    }
}
