//! How the replicas keep the directory in Redis: the keys, the encryption, and the reads.
//!
//! Each replica has a hash with one field for each of its actors, named by the serial number, and
//! one field for its lease. The lease is written last, so a hash that has one is whole.

use std::{sync::Arc, time::Duration};

use actrix_cache::{Redis, RedisLocation};
use actrix_host::{SecretList, Watched};
use actrix_proto::{
    Message,
    mesh::{Announcement, Lease, Listing},
};
use redis::{FromRedisValue, Pipeline};

use crate::replication::ReplicaId;

/// The key of the set of replicas that may have a hash.
pub(super) const REPLICAS_KEY: &str = "actrix:v1:replicas";
/// The field of a replica's hash that holds its lease.
pub(super) const LEASE_FIELD: &str = "lease";
/// A replica's hash expires when it has not been renewed for this long.
pub(super) const LEASE_TIMEOUT: Duration = Duration::from_secs(8);
/// How often a replica renews its hash.
pub(super) const RENEW_INTERVAL: Duration = Duration::from_secs(1);
/// The most listings in one command or announcement. At up to 64 KiB each, they stay inside the
/// buffer that Redis has for a subscriber.
pub(super) const MAX_LISTINGS_PER_COMMAND: usize = 64;

/// The key of a replica's hash.
pub(super) fn listings_key(replica: ReplicaId) -> String {
    format!("actrix:v1:listings:{:016x}", replica.0)
}

/// The channel of announcements. It names the database, because Redis's channels are shared by all
/// the databases of a server.
pub(super) fn channel_name(location: &RedisLocation) -> String {
    format!("actrix:v1:directory:{}", location.database())
}

/// A message that is kept in Redis or published through it.
pub(super) trait Record: Message + Default {
    /// The encryption is bound to this label, so that one kind of record cannot pass for another.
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

/// Why a replica's hash could not be read or written.
pub(super) enum StoreError {
    /// Redis is away, or has refused a command.
    RedisUnavailable,
    /// The hash has expired, has been lost, or was being written anew.
    HashIncomplete,
}

/// One step of a scan through a replica's hash.
pub(super) struct Page {
    /// The epoch of the lease that the hash had at that moment.
    pub epoch: u64,
    /// The listings that could be decrypted.
    pub listings: Vec<Listing>,
    /// Where the scan goes on, unless this page was the last.
    pub next_cursor: Option<u64>,
}

/// Redis's reply to `HSCAN`: the next cursor, and the fields with their values.
type ScanReply = (u64, Vec<(String, Vec<u8>)>);

/// The encrypted lease of a hash, if it has one.
type StoredLease = Option<Vec<u8>>;

/// This replica's access to the directory in Redis.
pub(super) struct Store {
    pub own_id: ReplicaId,
    pub redis: Redis,
    /// The name of the channel of announcements.
    pub channel: String,
    secrets: Watched<SecretList>,
}

impl Store {
    pub(super) fn new(
        own_id: ReplicaId,
        redis: Redis,
        channel: String,
        secrets: Watched<SecretList>,
    ) -> Self {
        Self {
            own_id,
            redis,
            channel,
            secrets,
        }
    }

    /// The secrets under which records are encrypted at this moment.
    pub(super) fn secrets(&self) -> Arc<SecretList> {
        self.secrets.get()
    }

    /// Encrypts a record. Everything in Redis is encrypted, because other services use the same
    /// Redis, and a listing decides who gets an actor's calls.
    pub(super) fn encrypt<T: Record>(&self, record: &T) -> Vec<u8> {
        self.secrets().encrypt(T::LABEL, &record.encode_to_vec())
    }

    /// Returns `None` unless the bytes are a `T` that is encrypted under one of the secrets.
    pub(super) fn decrypt<T: Record>(&self, encrypted: &[u8]) -> Option<T> {
        let encoded = self.secrets().decrypt(T::LABEL, encrypted)?;
        T::decode(encoded.as_slice()).ok()
    }

    /// Runs commands, and returns the replies that are not ignored.
    pub(super) async fn run<T: FromRedisValue>(
        &self,
        commands: &Pipeline,
    ) -> Result<T, StoreError> {
        let replies = self.redis.run(commands).await;
        replies.ok_or(StoreError::RedisUnavailable)
    }

    /// The replicas that may have a hash.
    pub(super) async fn read_replicas(&self) -> Result<Vec<ReplicaId>, StoreError> {
        let mut commands = redis::pipe();
        commands.smembers(REPLICAS_KEY);
        let (ids,): (Vec<u64>,) = self.run(&commands).await?;
        Ok(ids.into_iter().map(ReplicaId).collect())
    }

    /// Takes a replica out of the set. If it is alive after all, its next renewal adds it again.
    pub(super) async fn remove_replica(&self, replica: ReplicaId) -> Result<(), StoreError> {
        let mut commands = redis::pipe();
        commands.srem(REPLICAS_KEY, replica.0);
        self.run(&commands).await
    }

    /// A replica's lease, or `None` if its hash has none that can be decrypted.
    pub(super) async fn read_lease(&self, replica: ReplicaId) -> Result<Option<Lease>, StoreError> {
        let mut commands = redis::pipe();
        commands.hget(listings_key(replica), LEASE_FIELD);
        let (encrypted,): (StoredLease,) = self.run(&commands).await?;
        Ok(encrypted.and_then(|encrypted| self.decrypt(&encrypted)))
    }

    /// Reads a page of a replica's hash, together with its lease. The first page is at cursor 0.
    pub(super) async fn read_page(
        &self,
        replica: ReplicaId,
        cursor: u64,
    ) -> Result<Page, StoreError> {
        // The lease is read on both sides of the scan, because a Redis whose memory is full refuses
        // even a transaction that only reads. Every rewrite changes the lease.
        let key = listings_key(replica);
        let mut commands = redis::pipe();
        commands.hget(&key, LEASE_FIELD);
        commands
            .cmd("HSCAN")
            .arg(&key)
            .arg(cursor)
            .arg("COUNT")
            .arg(MAX_LISTINGS_PER_COMMAND);
        commands.hget(&key, LEASE_FIELD);

        let (lease_before, scan, lease_after): (StoredLease, ScanReply, StoredLease) =
            self.run(&commands).await?;
        if lease_before != lease_after {
            return Err(StoreError::HashIncomplete);
        }
        let (next_cursor, fields) = scan;

        let lease = lease_after.and_then(|encrypted| self.decrypt::<Lease>(&encrypted));
        let lease = lease.ok_or(StoreError::HashIncomplete)?;

        let mut listings = Vec::new();
        for (field, encrypted) in fields {
            if field != LEASE_FIELD
                && let Some(listing) = self.decrypt(&encrypted)
            {
                listings.push(listing);
            }
        }

        Ok(Page {
            epoch: lease.epoch,
            listings,
            next_cursor: (next_cursor != 0).then_some(next_cursor),
        })
    }
}
