//! Telling Redis, and through it the other replicas, who is connected here.

use std::{mem::take, sync::Arc};

use actrix_host::SecretList;
use actrix_proto::mesh::{Announcement, Lease, announcement::Report};
use foldhash::HashSet;
use redis::Pipeline;
use tokio::time::{Instant, timeout_at};

use super::{CHUNK, Cluster, LEASE, LEASE_FIELD, RENEW_INTERVAL, REPLICAS_KEY, listings_key};
use crate::{Hub, directory::Entry};

struct Announcer<'a> {
    hub: &'a Hub,
    cluster: &'a Cluster,
    key: String,
    lease: Lease,
    /// The connection over which the hash was last written whole.
    written_over: Option<u64>,
    /// The secrets as they were then.
    written_under: Arc<SecretList>,
}

pub(super) async fn run(hub: Arc<Hub>) {
    let Some(cluster) = &hub.cluster else { return };
    let lease = Lease {
        replica: cluster.id,
        address: hub.address.clone(),
        epoch: 0,
    };
    let (key, written_under) = (listings_key(cluster.id), cluster.secret.get());
    let mut announcer = Announcer {
        hub: &hub,
        cluster,
        key,
        lease,
        written_over: None,
        written_under,
    };
    let announcing = async {
        cluster.redis.settle().await;
        let mut renewal = Instant::now();
        loop {
            let renewing = timeout_at(renewal, cluster.wake_announcer.notified())
                .await
                .is_err()
                || Instant::now() >= renewal;
            announcer.round(renewing).await;
            if renewing {
                renewal = Instant::now() + RENEW_INTERVAL;
            }
        }
    };
    tokio::select! {
        () = announcing => {}
        () = hub.lifecycle.closing() => {}
    }
    let farewell = Announcement {
        lease: Some(announcer.lease),
        leaving: true,
        ..Announcement::default()
    };
    let mut commands = redis::pipe();
    commands
        .unlink(announcer.key)
        .srem(REPLICAS_KEY, cluster.id)
        .publish(&cluster.channel, cluster.encrypt(&farewell));
    cluster.redis.run::<()>(&commands).await;
}

impl Announcer<'_> {
    async fn round(&mut self, with_reports: bool) {
        let (changed, reported, round) = {
            let mut unannounced = self.cluster.unannounced.lock();
            unannounced.round += 1;
            let reported = if with_reports {
                take(&mut unannounced.reported)
            } else {
                HashSet::default()
            };
            (take(&mut unannounced.changed), reported, unannounced.round)
        };
        let (connection, secret) = (
            self.cluster.redis.connection_number(),
            self.cluster.secret.get(),
        );
        // Once the old secret is retired, a replica that starts could not read what is under it.
        if secret.current() != self.written_under.current() {
            (self.written_over, self.written_under) = (None, secret);
        }
        // After any gap Redis may have lost writes, or all of them, so the hash is written again from memory.
        if connection.is_some()
            && (connection != self.written_over || self.announce(changed, reported).await.is_none())
        {
            self.written_over = self.rewrite().await.and(connection);
        }
        self.cluster.rounds_announced.send_replace(round);
    }

    fn local(&self, serial: u64) -> Option<Arc<Entry>> {
        self.hub
            .directory
            .get(serial)
            .filter(|entry| entry.link().is_some())
    }

    /// `None` if it failed, or the hash turned out to be gone.
    async fn announce(&self, changed: HashSet<u64>, reported: HashSet<u64>) -> Option<()> {
        let changed: Vec<_> = changed.into_iter().collect();
        let report = |serial| {
            Some(Report {
                serial,
                load: Some(self.local(serial)?.load()),
            })
        };
        let reports: Vec<_> = reported.into_iter().filter_map(report).collect();
        let (mut changes, mut reports) = (changed.chunks(CHUNK), reports.chunks(16 * CHUNK));
        loop {
            let mut announcement = Announcement {
                reports: reports.next().unwrap_or_default().to_vec(),
                ..Announcement::default()
            };
            let mut commands = redis::pipe();
            for &serial in changes.next().unwrap_or_default() {
                match self.local(serial).map(|entry| entry.to_listing()) {
                    Some(listing) => {
                        commands
                            .hset(&self.key, serial, self.cluster.encrypt(&listing))
                            .ignore();
                        announcement.up.push(listing);
                    }
                    None => {
                        commands.hdel(&self.key, serial).ignore();
                        announcement.down.push(serial);
                    }
                }
            }
            // Without its lease, which only a rewrite sets, nobody takes a hash for whole.
            let (whole,): (bool,) = self
                .cluster
                .redis
                .run(self.renew(commands.hexists(&self.key, LEASE_FIELD), announcement))
                .await?;
            if !whole || changes.len() + reports.len() == 0 {
                return whole.then_some(());
            }
        }
    }

    async fn rewrite(&mut self) -> Option<()> {
        self.lease.epoch += 1;
        self.cluster
            .redis
            .run::<()>(redis::pipe().unlink(&self.key))
            .await?;
        let entries = self.hub.directory.select(|entry| entry.link().is_some());
        for entries in entries.chunks(CHUNK) {
            let fields: Vec<_> = entries
                .iter()
                .map(|entry| (entry.id.serial, self.cluster.encrypt(&entry.to_listing())))
                .collect();
            self.cluster
                .redis
                .run::<()>(
                    redis::pipe()
                        .hset_multiple(&self.key, &fields)
                        .expire(&self.key, LEASE.as_secs() as i64),
                )
                .await?;
        }
        let mut commands = redis::pipe();
        commands
            .hset(&self.key, LEASE_FIELD, self.cluster.encrypt(&self.lease))
            .ignore()
            .hlen(&self.key);
        let (fields,): (usize,) = self
            .cluster
            .redis
            .run(self.renew(&mut commands, Announcement::default()))
            .await?;
        // Redis may have been emptied halfway.
        (fields == entries.len() + 1).then_some(())
    }

    fn renew<'a>(&self, commands: &'a mut Pipeline, announcement: Announcement) -> &'a Pipeline {
        let announcement = Announcement {
            lease: Some(self.lease.clone()),
            ..announcement
        };
        // Not in a transaction: Redis before 7.2 would put our own announcement in the middle of its reply.
        commands.expire(&self.key, LEASE.as_secs() as i64).ignore();
        commands.sadd(REPLICAS_KEY, self.cluster.id).ignore();
        commands
            .publish(&self.cluster.channel, self.cluster.encrypt(&announcement))
            .ignore()
    }
}
