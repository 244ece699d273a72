//! Keeping the view of the other replicas' actors.
//!
//! Announcements are applied in order. Whenever some may have been missed, the replica's hash is read whole; the
//! announcements that queued meanwhile are then applied on top, which ends in the same state.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_proto::mesh::{Announcement, Lease, Listing};
use foldhash::{HashMap, HashSet};
use tokio::{
    sync::mpsc,
    time::{Instant, timeout_at},
};

use super::{CHUNK, Cluster, Heard, LEASE, LEASE_FIELD, Peer, REPLICAS_KEY, listings_key};
use crate::{
    Hub,
    directory::{Entry, Place},
    metrics::PEERS,
};

const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// After Redis returns, the others get this long to find it too before their silence counts.
const GRACE: Duration = Duration::from_secs(4);

struct Followed {
    peer: Arc<Peer>,
    /// Of the hash that the view reflects; `None` if it must be read.
    epoch: Option<u64>,
    heard_at: Instant,
}

struct Follower<'a> {
    hub: &'a Hub,
    cluster: &'a Cluster,
    replicas: HashMap<u64, Followed>,
    connection: Option<u64>,
    connected_at: Instant,
}

pub(super) async fn run(hub: Arc<Hub>, mut heard: mpsc::Receiver<Heard>, viewed: Arc<AtomicBool>) {
    let Some(cluster) = &hub.cluster else { return };
    let mut follower = Follower {
        hub: &hub,
        cluster,
        replicas: HashMap::default(),
        connection: None,
        connected_at: Instant::now(),
    };
    cluster.redis.settle().await;
    loop {
        follower.check(&mut heard).await;
        // Also without Redis: this replica can serve its own actors meanwhile.
        viewed.store(true, Relaxed);
        let next_check = Instant::now() + CHECK_INTERVAL;
        while let Ok(Some(message)) = timeout_at(next_check, heard.recv()).await {
            match message {
                Heard::Announcement(bytes) => {
                    follower
                        .apply(cluster.decrypt(&bytes).unwrap_or_default())
                        .await
                }
                Heard::Barrier(reached) => _ = reached.send(()),
            }
            if Instant::now() >= next_check {
                break;
            }
        }
    }
}

impl Follower<'_> {
    async fn check(&mut self, heard: &mut mpsc::Receiver<Heard>) {
        let connection = self.cluster.redis.connection_number();
        if std::mem::replace(&mut self.connection, connection) != connection
            || self.cluster.missed.swap(false, Relaxed)
        {
            self.replicas
                .values_mut()
                .for_each(|followed| followed.epoch = None);
            // What is queued is older than what was lost, and would undo it.
            while heard.try_recv().is_ok() {}
            self.survey().await;
            self.connected_at = Instant::now();
        }
        // While Redis is away everyone is silent, and the view is the best there is.
        if connection.is_some() && self.connected_at.elapsed() > GRACE {
            let silent = self
                .replicas
                .iter()
                .filter(|(_, followed)| followed.heard_at.elapsed() > LEASE);
            for replica in silent.map(|(replica, _)| *replica).collect::<Vec<_>>() {
                // The silence may be this replica's own, if it was paused or busy.
                match (self.lease(replica).await, self.replicas.get_mut(&replica)) {
                    (Some(None), _) => self.forget(replica).await,
                    (_, Some(followed)) => {
                        followed.heard_at = Instant::now() - LEASE + super::RENEW_INTERVAL
                    }
                    _ => {}
                }
            }
        }
        PEERS.set(self.replicas.len() as i64);
    }

    /// The outer `None` is Redis being away.
    async fn lease(&self, replica: u64) -> Option<Option<Lease>> {
        let (lease,): (Option<Vec<u8>>,) = self
            .cluster
            .redis
            .run(redis::pipe().hget(listings_key(replica), LEASE_FIELD))
            .await?;
        Some(lease.and_then(|lease| self.cluster.decrypt(&lease)))
    }

    /// Reads every replica's hash, without waiting for it to announce itself.
    async fn survey(&mut self) -> Option<()> {
        let (replicas,): (Vec<u64>,) = self
            .cluster
            .redis
            .run(redis::pipe().smembers(REPLICAS_KEY))
            .await?;
        for replica in replicas {
            match self.lease(replica).await? {
                Some(lease) => {
                    self.apply(Announcement {
                        lease: Some(lease),
                        ..Announcement::default()
                    })
                    .await
                }
                // One that is alive adds itself again within a second.
                None => {
                    self.cluster
                        .redis
                        .run(redis::pipe().srem(REPLICAS_KEY, replica))
                        .await?
                }
            }
        }
        Some(())
    }

    async fn forget(&mut self, replica: u64) {
        let Some(Followed { peer, .. }) = self.replicas.remove(&replica) else {
            return;
        };
        tracing::info!(address = peer.address, "a signaling replica has gone");
        self.cluster.peers.remove(&replica);
        peer.close();
        self.hub
            .directory
            .select(|entry| entry.is_at(&peer))
            .iter()
            .for_each(|entry| self.hub.unlist(entry, "its replica has gone"));
        self.cluster
            .redis
            .run::<()>(redis::pipe().srem(REPLICAS_KEY, replica))
            .await;
    }

    async fn apply(&mut self, announcement: Announcement) {
        let Some(lease) = announcement
            .lease
            .filter(|lease| lease.replica != self.cluster.id)
        else {
            return;
        };
        if announcement.leaving {
            return self.forget(lease.replica).await;
        }
        let (hub, cluster) = (self.hub, self.cluster);
        let followed = self.replicas.entry(lease.replica).or_insert_with(|| {
            tracing::info!(address = lease.address, "found a signaling replica");
            let peer = Peer::connect(&lease, cluster, &hub.lifecycle);
            cluster.peers.insert(lease.replica, peer.clone());
            Followed {
                peer,
                epoch: None,
                heard_at: Instant::now(),
            }
        });
        followed.heard_at = Instant::now();
        let peer = followed.peer.clone();
        if followed.epoch.is_none_or(|epoch| epoch < lease.epoch) {
            followed.epoch = read_whole(hub, cluster, &peer).await;
            // It has just read our hash too, where the loads are as old as the listings.
            hub.directory
                .select(|entry| entry.link().is_some())
                .iter()
                .for_each(|entry| cluster.reported(entry.id.serial));
        }
        if followed.epoch > Some(lease.epoch) {
            return;
        }
        let at_peer = |serial| hub.directory.get(serial).filter(|entry| entry.is_at(&peer));
        announcement
            .up
            .into_iter()
            .for_each(|listing| _ = list(hub, cluster, listing, &peer));
        announcement
            .down
            .into_iter()
            .filter_map(at_peer)
            .for_each(|entry| hub.unlist(&entry, "disconnected"));
        for report in announcement.reports {
            at_peer(report.serial)
                .zip(report.load)
                .map(|(entry, load)| entry.report(load));
        }
    }
}

/// Lists another replica's actor, and gives its serial.
fn list(hub: &Hub, cluster: &Cluster, listing: Listing, peer: &Arc<Peer>) -> Option<u64> {
    let entry = Entry::new(listing, Place::There(peer.clone()), &hub.directory).ok()?;
    let old = hub.directory.get(entry.id.serial);
    // The same connection again is no news, and must not look like a new one to subscribers.
    if old
        .as_ref()
        .is_none_or(|old| !old.is_at(peer) || old.stamp() != entry.stamp())
    {
        hub.list(&entry);
        old.inspect(|old| cluster.changed(old));
    }
    Some(entry.id.serial)
}

/// Makes the view of one replica match its hash, and gives the hash's epoch; `None` if it could not be read whole.
async fn read_whole(hub: &Hub, cluster: &Cluster, peer: &Arc<Peer>) -> Option<u64> {
    type Page = (Option<Vec<u8>>, (u64, Vec<(String, Vec<u8>)>));
    let key = listings_key(peer.id);
    let (mut cursor, mut epoch, mut listed) = (0, None, HashSet::default());
    loop {
        let mut commands = redis::pipe();
        commands
            .atomic()
            .hget(&key, LEASE_FIELD)
            .cmd("HSCAN")
            .arg(&key)
            .arg(cursor)
            .arg("COUNT")
            .arg(CHUNK);
        let (lease, (next, fields)): Page = cluster.redis.run(&commands).await?;
        let current = cluster.decrypt::<Lease>(&lease?)?.epoch;
        if *epoch.get_or_insert(current) != current {
            return None;
        }
        let listings = fields
            .into_iter()
            .filter(|(field, _)| field != LEASE_FIELD)
            .filter_map(|(_, listing)| cluster.decrypt(&listing));
        listed.extend(listings.filter_map(|listing| list(hub, cluster, listing, peer)));
        cursor = next;
        if cursor == 0 {
            let gone = hub
                .directory
                .select(|entry| entry.is_at(peer) && !listed.contains(&entry.id.serial));
            gone.iter()
                .for_each(|entry| hub.unlist(entry, "disconnected"));
            return epoch;
        }
    }
}
