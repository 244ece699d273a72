//! The task that follows the other replicas, and keeps their actors in this replica's directory.
//!
//! Announcements are applied in order. Whenever some may have been missed, the replica's hash is
//! read whole. The announcements that queued up meanwhile are then applied on top of it, which ends
//! in the same state.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_host::{Dependency, HealthReporter, Lifecycle};
use actrix_proto::mesh::{Announcement, Lease};
use actrix_rpc::Channel;
use foldhash::HashMap;
use tokio::{
    sync::mpsc,
    time::{Instant, timeout_at},
};

use super::{
    gauges::count_other_replicas,
    remote_actors::RemoteActors,
    store::{LEASE_TIMEOUT, RENEW_INTERVAL, Store, StoreError},
};
use crate::{
    directory::Entry,
    presence::Presence,
    replication::{FollowerInput, Peer, ReplicaId, Replication, StreamFailure},
};

/// How often the follower looks for missed announcements and for silent replicas.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// After Redis returns, the other replicas get this long to find it before their silence counts.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(4);
/// The pause after a hash could not be read. Its replica's announcements are applied meanwhile.
const REREAD_INTERVAL: Duration = Duration::from_millis(500);
/// A replica counts as unreachable if it still announces itself this long after its replica stream
/// failed. One that has died or is leaving falls silent sooner.
const UNREACHABLE_TIMEOUT: Duration = Duration::from_secs(2);

/// The receiving end of the subscription to announcements.
pub(super) struct Subscription {
    pub inputs: mpsc::Receiver<FollowerInput>,
    /// An announcement did not fit into `inputs`, so every hash must be read anew.
    pub missed_announcement: Arc<AtomicBool>,
}

/// What the follower knows about one other replica.
struct FollowedReplica {
    peer: Arc<Peer>,
    /// The epoch of the hash that the directory reflects. It is `None` if the hash must be read.
    epoch: Option<u64>,
    /// The hash is not read before this time.
    next_read_at: Instant,
    last_heard_at: Instant,
}

impl FollowedReplica {
    /// The fault, if the replica is alive but its replica stream cannot be opened.
    fn fault(&self) -> Option<String> {
        let StreamFailure { cause, began } = self.peer.stream_failure()?;
        if self.last_heard_at < began + UNREACHABLE_TIMEOUT {
            return None;
        }

        let address = &self.peer.address;
        Some(format!(
            "the replica at {address} holds a lease, but cannot be reached: {cause}"
        ))
    }
}

/// Applies the other replicas' announcements, and notices when a replica has gone.
pub(super) struct Follower {
    store: Arc<Store>,
    replication: Arc<Replication>,
    presence: Arc<Presence>,
    subscription: Subscription,
    /// A channel to any signaling replica. Each peer gets a copy with its own address.
    grpc: Channel,
    lifecycle: Lifecycle,
    health: HealthReporter,
    replicas: HashMap<ReplicaId, FollowedReplica>,
    /// The number of the Redis connection at the last check. It is `None` if Redis was away.
    redis_connection: Option<u64>,
    /// When the follower last started over by reading every hash.
    started_over_at: Instant,
}

impl Follower {
    pub(super) fn new(
        store: Arc<Store>,
        replication: Arc<Replication>,
        presence: Arc<Presence>,
        subscription: Subscription,
        grpc: Channel,
        lifecycle: Lifecycle,
    ) -> Self {
        Self {
            store,
            replication,
            presence,
            subscription,
            grpc,
            health: lifecycle.health().reporter(Dependency::Replicas),
            lifecycle,
            replicas: HashMap::default(),
            redis_connection: None,
            started_over_at: Instant::now(),
        }
    }

    /// Follows for ever. It sets `directory_loaded` after its first attempt to read the hashes.
    pub(super) async fn run(mut self, directory_loaded: Arc<AtomicBool>) {
        self.store.redis.wait_for_connection().await;
        loop {
            self.check().await;
            // This is set even without Redis, as the replica can serve its own actors meanwhile.
            directory_loaded.store(true, Relaxed);

            let next_check = Instant::now() + CHECK_INTERVAL;
            self.handle_inputs_until(next_check).await;
        }
    }

    async fn handle_inputs_until(&mut self, deadline: Instant) {
        while let Ok(Some(input)) = timeout_at(deadline, self.subscription.inputs.recv()).await {
            match input {
                FollowerInput::Announcement(encrypted) => {
                    if let Some(announcement) = self.store.decrypt(&encrypted) {
                        self.apply(announcement).await;
                    }
                }
                FollowerInput::Barrier(reached) => {
                    // The connection that asked may have stopped waiting.
                    _ = reached.send(());
                }
            }

            // The time-out alone would never end the loop while inputs keep coming.
            if Instant::now() >= deadline {
                return;
            }
        }
    }

    /// Starts over if announcements may have been missed, and forgets the replicas that have gone.
    async fn check(&mut self) {
        let connection = self.store.redis.connection_number();
        let connection_changed = connection != self.redis_connection;
        self.redis_connection = connection;

        if connection_changed || self.subscription.missed_announcement.swap(false, Relaxed) {
            self.start_over().await;
        }

        // While Redis is away, every replica is silent, and the directory is the best there is.
        if connection.is_some() && self.started_over_at.elapsed() > RECONNECT_TIMEOUT {
            self.check_silent_replicas().await;
        }

        count_other_replicas(self.replicas.len());
        match self.replicas.values().find_map(FollowedReplica::fault) {
            Some(fault) => self.health.report_fault(fault),
            None => self.health.report_ok(),
        }
    }

    /// Drops the queued announcements, and reads every hash instead.
    async fn start_over(&mut self) {
        for replica in self.replicas.values_mut() {
            replica.epoch = None;
            replica.next_read_at = Instant::now();
        }

        // What is queued is older than what was lost, and would undo it.
        while self.subscription.inputs.try_recv().is_ok() {}

        // If this fails, each hash is read when its replica next announces itself.
        _ = self.read_all_hashes().await;
        self.started_over_at = Instant::now();
    }

    /// Reads every replica's hash, without waiting for the replica to announce itself.
    async fn read_all_hashes(&mut self) -> Result<(), StoreError> {
        let replicas = self.store.read_replicas().await?;
        for replica in replicas {
            let lease = self.store.read_lease(replica).await?;
            if lease.is_none() {
                // A replica that is alive adds itself again within a second. A Redis that refuses
                // this write still lets the other hashes be read.
                _ = self.store.remove_replica(replica).await;
                continue;
            }

            let announcement = Announcement {
                lease,
                ..Announcement::default()
            };
            self.apply(announcement).await;
        }
        Ok(())
    }

    /// Forgets each replica that has been silent for too long, if its lease is gone too.
    async fn check_silent_replicas(&mut self) {
        let mut silent = Vec::new();
        for (id, replica) in &self.replicas {
            if replica.last_heard_at.elapsed() > LEASE_TIMEOUT {
                silent.push(*id);
            }
        }

        for id in silent {
            // Redis is asked because the silence may be this replica's own, if it was
            // paused or busy.
            let lease = self.store.read_lease(id).await;
            if matches!(lease, Ok(None)) {
                self.forget(id).await;
            } else if let Some(replica) = self.replicas.get_mut(&id) {
                // This makes the replica count as silent again after one more renewal interval.
                replica.last_heard_at = Instant::now() - LEASE_TIMEOUT + RENEW_INTERVAL;
            }
        }
    }

    /// Closes the replica stream to a replica that has gone, and unlists its actors.
    async fn forget(&mut self, id: ReplicaId) {
        let Some(FollowedReplica { peer, .. }) = self.replicas.remove(&id) else {
            return;
        };
        tracing::info!(address = peer.address, "a signaling replica has gone");

        self.replication.remove_peer(id);
        peer.close();
        self.actors_at(&peer).unlist_all();

        // If this fails, the next replica that starts over removes it.
        _ = self.store.remove_replica(id).await;
    }

    /// Applies one announcement, after reading its replica's hash if the directory is behind that.
    async fn apply(&mut self, mut announcement: Announcement) {
        let Some(lease) = announcement.lease.take() else {
            return;
        };
        let id = ReplicaId(lease.replica);
        if id == self.store.own_id {
            return;
        }
        if announcement.leaving {
            self.forget(id).await;
            return;
        }

        let replica = self.heard_from(&lease);
        let peer = replica.peer.clone();
        let mut epoch = replica.epoch;

        let is_behind = epoch.is_none_or(|epoch| epoch < lease.epoch);
        if is_behind && Instant::now() >= replica.next_read_at {
            epoch = self.read_hash(&peer, lease.epoch).await;
        }

        let is_older_than_directory = epoch.is_some_and(|epoch| epoch > lease.epoch);
        if !is_older_than_directory {
            self.actors_at(&peer).apply(announcement);
        }
    }

    /// Notes that the replica with this lease is alive, and connects to it if it is new.
    fn heard_from(&mut self, lease: &Lease) -> &FollowedReplica {
        let id = ReplicaId(lease.replica);
        let replica = self.replicas.entry(id).or_insert_with(|| {
            tracing::info!(address = lease.address, "found a signaling replica");

            let peer = Peer::new(lease);
            let channel = self.grpc.at(&lease.address);
            peer.connect(channel, self.store.own_id, &self.lifecycle);
            self.replication.add_peer(peer.clone());

            FollowedReplica {
                peer,
                epoch: None,
                next_read_at: Instant::now(),
                last_heard_at: Instant::now(),
            }
        });

        replica.last_heard_at = Instant::now();
        replica
    }

    /// Reads a replica's hash into the directory, and returns its epoch if it could be read whole.
    async fn read_hash(&mut self, peer: &Arc<Peer>, announced_epoch: u64) -> Option<u64> {
        let actors = self.actors_at(peer);
        let epoch = actors.read_hash(&self.store, announced_epoch).await.ok();

        let replica = self.replicas.get_mut(&peer.id)?;
        replica.epoch = epoch;
        if epoch.is_none() {
            replica.next_read_at = Instant::now() + REREAD_INTERVAL;
            return None;
        }

        // The other replica has just read this one's hash too, where the loads are as old as the
        // listings.
        for entry in self.presence.directory().select(Entry::is_local) {
            self.replication.note_load_change(entry.id.serial);
        }
        epoch
    }

    fn actors_at<'a>(&'a self, peer: &'a Arc<Peer>) -> RemoteActors<'a> {
        RemoteActors {
            peer,
            presence: &self.presence,
            replication: &self.replication,
        }
    }
}
