//! The tasks that make several signaling replicas act as one.
//!
//! Each replica keeps its own actors in a Redis hash that expires unless it is renewed, and
//! announces every change on one channel. From those, each replica builds the whole directory in
//! memory, so look-ups never wait for Redis and go on while it is away. Signals do not pass through
//! Redis: they go straight to the target's replica, over a replica stream.
//!
//! A replica holds the whole directory, and not just the types that its own actors ask for, because
//! discovery, specs, displacement and answering a caller all need entries that nobody has asked for
//! by type.

mod announce;
mod follow;
mod gauges;
mod receive;
mod remote_actors;
mod store;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use actrix_cache::{Redis, RedisLocation, cache_secret};
use actrix_host::{FileError, Lifecycle};
use actrix_rpc::{Channel, Member, Party};
use tokio::sync::mpsc;

use self::{
    announce::Announcer,
    follow::{Follower, Subscription},
    store::Store,
};
pub(crate) use self::{gauges::count_other_replicas, receive::ReplicaService};
use crate::{
    presence::Presence,
    replication::{FollowerInput, ReplicaId, Replication},
};

/// The most announcements that wait for the follower. If one more comes, it reads every hash anew.
const MAX_QUEUED_ANNOUNCEMENTS: usize = 4096;

/// This replica's membership of a cluster, before its tasks have been started.
pub(crate) struct Cluster {
    /// The gRPC address of this replica.
    address: String,
    store: Arc<Store>,
    replication: Arc<Replication>,
    subscription: Subscription,
    /// A channel to any signaling replica. Each peer gets a copy with its own address.
    grpc: Channel,
}

impl Cluster {
    /// Subscribes to the announcements at `location`, for the replica with the gRPC `address`.
    pub(crate) fn connect(
        member: &Member,
        location: &RedisLocation,
        address: &str,
    ) -> Result<Self, FileError> {
        let (follower, inputs) = mpsc::channel(MAX_QUEUED_ANNOUNCEMENTS);
        let missed_announcement = Arc::new(AtomicBool::new(false));

        let channel = store::channel_name(location);
        let listener = queue_announcements(follower.clone(), missed_announcement.clone());
        let redis = Redis::subscribe(
            location,
            "directory",
            channel.clone(),
            listener,
            &member.lifecycle,
        );

        let grpc = member.channel(Party::Signaling, address)?;
        let secrets = member.secrets.watch(&cache_secret(Party::Signaling))?;
        let own_id = ReplicaId(rand::random());

        Ok(Self {
            address: address.to_owned(),
            store: Arc::new(Store::new(own_id, redis.clone(), channel, secrets)),
            replication: Arc::new(Replication::new(redis, follower)),
            subscription: Subscription {
                inputs,
                missed_announcement,
            },
            grpc,
        })
    }

    /// The state that the rest of the service shares with the cluster's tasks.
    pub(crate) fn replication(&self) -> Arc<Replication> {
        self.replication.clone()
    }

    /// Starts the tasks that announce the local actors of `presence`, and list the others' there.
    pub(crate) fn start(self, presence: &Arc<Presence>, lifecycle: &Lifecycle) {
        let follower = Follower::new(
            self.store.clone(),
            self.replication.clone(),
            presence.clone(),
            self.subscription,
            self.grpc,
            lifecycle.clone(),
        );
        let directory_loaded = Arc::new(AtomicBool::new(false));
        lifecycle.spawn(follower.run(directory_loaded.clone()));

        let announcer =
            Announcer::new(self.store, self.replication, presence.clone(), self.address);
        lifecycle.serve(announcer.run_until(lifecycle.closing()));

        lifecycle.ready_when("the directory from Redis", move || {
            directory_loaded.load(Relaxed)
        });
    }
}

/// A listener that queues each announcement for the follower, and sets `missed` if it cannot.
fn queue_announcements(
    follower: mpsc::Sender<FollowerInput>,
    missed: Arc<AtomicBool>,
) -> impl Fn(Vec<u8>) + Send + Sync + 'static {
    move |encrypted| {
        let announcement = FollowerInput::Announcement(encrypted);
        if follower.try_send(announcement).is_err() {
            missed.store(true, Relaxed);
        }
    }
}
