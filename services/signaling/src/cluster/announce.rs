//! The task that tells Redis, and through it the other replicas, which actors are connected here.
//!
//! A Redis that is full, or that evicts the hash, still passes announcements on. So changes are
//! published even while the hash cannot be kept, and so are all listings, a few at a time.

use std::{sync::Arc, time::Duration};

use actrix_host::SecretList;
use actrix_proto::mesh::{Announcement, Lease, announcement::Report};
use redis::Pipeline;
use tokio::time::{Instant, timeout_at};

use super::store::{
    LEASE_FIELD, LEASE_TIMEOUT, MAX_LISTINGS_PER_COMMAND, RENEW_INTERVAL, REPLICAS_KEY, Store,
    StoreError, listings_key,
};
use crate::{
    directory::Entry,
    presence::Presence,
    replication::{Replication, RoundKind, Unannounced},
};

/// The most load reports in one announcement. A report is much smaller than a listing.
const MAX_REPORTS_PER_ANNOUNCEMENT: usize = 16 * MAX_LISTINGS_PER_COMMAND;
/// The least time between two attempts to write the whole hash. Each renewal may make one.
const REWRITE_INTERVAL: Duration = Duration::from_millis(500);
/// How many unchanged listings are published with each such attempt.
const REPEATED_LISTINGS_PER_REWRITE: usize = 8 * MAX_LISTINGS_PER_COMMAND;

/// Where changes go.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Destination {
    HashAndChannel,
    ChannelOnly,
}

/// Keeps this replica's hash in Redis up to date, and publishes each change to it.
pub(super) struct Announcer {
    store: Arc<Store>,
    replication: Arc<Replication>,
    presence: Arc<Presence>,
    /// The key of this replica's hash.
    key: String,
    lease: Lease,
    /// The number of the Redis connection over which the hash was last written whole. It is `None`
    /// while the hash must be written anew.
    written_over: Option<u64>,
    /// The secrets as they were when the hash was last written whole.
    written_under: Arc<SecretList>,
    /// The hash is not written whole again before this time.
    next_rewrite_at: Instant,
    /// The serial numbers of the listings whose turn to be published again has yet to come.
    to_repeat: Vec<u64>,
}

impl Announcer {
    /// `address` is where other replicas reach this one's gRPC server.
    pub(super) fn new(
        store: Arc<Store>,
        replication: Arc<Replication>,
        presence: Arc<Presence>,
        address: String,
    ) -> Self {
        Self {
            key: listings_key(store.own_id),
            lease: Lease {
                replica: store.own_id.0,
                address,
                epoch: 0,
            },
            written_over: None,
            written_under: store.secrets(),
            next_rewrite_at: Instant::now(),
            to_repeat: Vec::new(),
            store,
            replication,
            presence,
        }
    }

    /// Announces until `closing` resolves, and then tells the others that this replica is leaving.
    pub(super) async fn run_until(mut self, closing: impl Future<Output = ()>) {
        tokio::select! {
            () = self.announce_forever() => {}
            () = closing => {}
        }
        self.leave().await;
    }

    /// Runs a round whenever a listing has changed, and whenever the lease is due for renewal.
    async fn announce_forever(&mut self) {
        self.store.redis.wait_for_connection().await;

        let mut renew_at = Instant::now();
        loop {
            let changes = self.replication.wait_for_changes();
            let timed_out = timeout_at(renew_at, changes).await.is_err();

            // The time is checked as well, or a steady flow of changes could put off the renewal.
            if timed_out || Instant::now() >= renew_at {
                self.run_round(RoundKind::Renewal).await;
                renew_at = Instant::now() + RENEW_INTERVAL;
            } else {
                self.run_round(RoundKind::Changes).await;
            }
        }
    }

    /// Brings Redis up to date, if it is there.
    async fn run_round(&mut self, kind: RoundKind) {
        let unannounced = self.replication.begin_round(kind);
        let round = unannounced.round;

        // Once the old secret is retired, a replica that starts could not read what is under it.
        let secrets = self.store.secrets();
        if secrets.current() != self.written_under.current() {
            self.written_over = None;
            self.written_under = secrets;
        }

        if let Some(connection) = self.store.redis.connection_number() {
            // After any gap, Redis may have lost some writes or all of them, so the hash is written
            // again from memory.
            let is_up_to_date =
                self.written_over == Some(connection) && self.update_hash(&unannounced).await;
            if !is_up_to_date {
                self.recover(connection, unannounced).await;
            }
        }

        self.replication.finish_round(round);
    }

    /// Stores and publishes the changes, and says whether the hash is still whole.
    async fn update_hash(&self, unannounced: &Unannounced) -> bool {
        let outcome = self
            .announce(unannounced, Destination::HashAndChannel)
            .await;
        if let Err(StoreError::HashIncomplete) = outcome {
            self.store.redis.note_lost_key();
        }
        outcome.is_ok()
    }

    /// Writes the hash anew if that is due, and publishes the changes whether or not it worked.
    async fn recover(&mut self, connection: u64, mut unannounced: Unannounced) {
        self.written_over = None;

        if Instant::now() >= self.next_rewrite_at {
            match self.rewrite().await {
                Ok(()) => self.written_over = Some(connection),
                Err(StoreError::HashIncomplete) => self.store.redis.note_lost_key(),
                Err(StoreError::RedisUnavailable) => {}
            }
            self.next_rewrite_at = Instant::now() + REWRITE_INTERVAL;

            // Even a hash that was written may be evicted before the others have read it.
            unannounced.listings.extend(self.next_to_repeat());
        }

        // If this fails too, the others catch up when they next read the hash.
        _ = self.announce(&unannounced, Destination::ChannelOnly).await;
    }

    /// The next few of the local actors, each of which has its turn before any has a second.
    fn next_to_repeat(&mut self) -> Vec<u64> {
        if self.to_repeat.is_empty() {
            let entries = self.presence.directory().select(Entry::is_local);
            self.to_repeat = entries.iter().map(|entry| entry.id.serial).collect();
        }

        let kept = self
            .to_repeat
            .len()
            .saturating_sub(REPEATED_LISTINGS_PER_REWRITE);
        self.to_repeat.split_off(kept)
    }

    /// The listed entry with this serial number, if its actor is connected to this replica.
    fn local_entry(&self, serial: u64) -> Option<Arc<Entry>> {
        let entry = self.presence.directory().get(serial)?;
        entry.is_local().then_some(entry)
    }

    /// Sends the changes, in as many announcements as they need. It publishes at least one, which
    /// shows that this replica is alive.
    async fn announce(
        &self,
        unannounced: &Unannounced,
        destination: Destination,
    ) -> Result<(), StoreError> {
        let changed: Vec<u64> = unannounced.listings.iter().copied().collect();
        let mut reports = Vec::new();
        for &serial in &unannounced.loads {
            if let Some(entry) = self.local_entry(serial) {
                let load = Some(entry.load.to_wire());
                reports.push(Report { serial, load });
            }
        }

        let mut changed_chunks = changed.chunks(MAX_LISTINGS_PER_COMMAND);
        let mut report_chunks = reports.chunks(MAX_REPORTS_PER_ANNOUNCEMENT);
        loop {
            let changed = changed_chunks.next().unwrap_or_default();
            let reports = report_chunks.next().unwrap_or_default();
            self.announce_chunk(changed, reports, destination).await?;

            if changed_chunks.len() == 0 && report_chunks.len() == 0 {
                return Ok(());
            }
        }
    }

    /// Publishes one announcement, and may store the listings with the `changed` serial numbers.
    async fn announce_chunk(
        &self,
        changed: &[u64],
        reports: &[Report],
        destination: Destination,
    ) -> Result<(), StoreError> {
        let is_stored = destination == Destination::HashAndChannel;
        let mut announcement = Announcement {
            reports: reports.to_vec(),
            ..Announcement::default()
        };
        let mut commands = redis::pipe();
        for &serial in changed {
            match self.local_entry(serial) {
                Some(entry) => {
                    let listing = entry.to_listing();
                    if is_stored {
                        let encrypted = self.store.encrypt(&listing);
                        commands.hset(&self.key, serial, encrypted).ignore();
                    }
                    announcement.up.push(listing);
                }
                None => {
                    if is_stored {
                        commands.hdel(&self.key, serial).ignore();
                    }
                    announcement.down.push(serial);
                }
            }
        }

        if !is_stored {
            self.add_publication(&mut commands, announcement);
            return self.store.run(&commands).await;
        }

        // If the hash was gone, these commands make a partial one. That one has no lease, which
        // only a rewrite sets, so nobody takes it for whole.
        commands.hexists(&self.key, LEASE_FIELD);
        self.add_renewal(&mut commands, announcement);

        let (has_lease,): (bool,) = self.store.run(&commands).await?;
        if !has_lease {
            return Err(StoreError::HashIncomplete);
        }
        Ok(())
    }

    /// Writes the whole hash anew, under a new epoch, which makes the other replicas read it anew.
    async fn rewrite(&mut self) -> Result<(), StoreError> {
        self.lease.epoch += 1;

        let mut commands = redis::pipe();
        commands.unlink(&self.key);
        self.store.run::<()>(&commands).await?;

        let entries = self.presence.directory().select(Entry::is_local);
        for chunk in entries.chunks(MAX_LISTINGS_PER_COMMAND) {
            self.write_listings(chunk).await?;
        }

        let encrypted_lease = self.store.encrypt(&self.lease);
        let mut commands = redis::pipe();
        commands
            .hset(&self.key, LEASE_FIELD, encrypted_lease)
            .ignore();
        commands.hlen(&self.key);
        self.add_renewal(&mut commands, Announcement::default());

        // Redis may have been emptied halfway. A whole hash has every listing and the lease.
        let (field_count,): (usize,) = self.store.run(&commands).await?;
        if field_count != entries.len() + 1 {
            return Err(StoreError::HashIncomplete);
        }
        Ok(())
    }

    /// Stores listings in the hash, without announcing them.
    async fn write_listings(&self, entries: &[Arc<Entry>]) -> Result<(), StoreError> {
        let fields: Vec<_> = entries
            .iter()
            .map(|entry| (entry.id.serial, self.store.encrypt(&entry.to_listing())))
            .collect();

        let mut commands = redis::pipe();
        commands.hset_multiple(&self.key, &fields);
        commands.expire(&self.key, LEASE_TIMEOUT.as_secs() as i64);
        self.store.run(&commands).await
    }

    /// Adds the commands that renew the hash and publish `announcement`. They add no replies.
    fn add_renewal(&self, commands: &mut Pipeline, announcement: Announcement) {
        // These are not a transaction, because Redis before 7.2 would put this replica's own
        // announcement in the middle of the transaction's reply.
        commands
            .expire(&self.key, LEASE_TIMEOUT.as_secs() as i64)
            .ignore();
        commands.sadd(REPLICAS_KEY, self.store.own_id.0).ignore();
        self.add_publication(commands, announcement);
    }

    /// Adds the command that publishes `announcement` under the lease. It adds no reply.
    fn add_publication(&self, commands: &mut Pipeline, mut announcement: Announcement) {
        announcement.lease = Some(self.lease.clone());
        let encrypted = self.store.encrypt(&announcement);
        commands.publish(&self.store.channel, encrypted).ignore();
    }

    /// Removes the hash, and tells the other replicas to forget this one.
    async fn leave(self) {
        let announcement = Announcement {
            lease: Some(self.lease),
            leaving: true,
            ..Announcement::default()
        };

        let mut commands = redis::pipe();
        commands.unlink(&self.key);
        commands.srem(REPLICAS_KEY, self.store.own_id.0);
        commands.publish(&self.store.channel, self.store.encrypt(&announcement));

        // If Redis is away, the others find out when the lease expires.
        _ = self.store.run::<()>(&commands).await;
    }
}
