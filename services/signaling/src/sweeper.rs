//! The one task that watches the time, the realms and the keys for every connection.
//!
//! It closes the connections that have stalled, been revoked or failed to authenticate in time, and
//! unlists the actors that have fallen silent or whose credentials have ended.

use std::{sync::Arc, time::Duration};

use actrix_cache::{KeyCache, StandingCache};
use actrix_identity::{ActorId, CloseReason, KeyIndex, Standing};
use actrix_time::{Clock, UnixTime};

use crate::{
    connection::{Connection, LastCredential},
    directory::Entry,
    metrics::LISTED_ACTORS,
    open_connections::OpenConnections,
    presence::{Presence, UnlistReason},
    standing::StandingSource,
    timing::{Timing, whole_seconds},
};

const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Goes through the open connections, and ends what has run out.
pub(crate) struct Sweeper<S = StandingCache> {
    pub connections: Arc<OpenConnections>,
    pub presence: Arc<Presence<S>>,
    pub timing: Timing,
    pub clock: Clock,
}

/// The state of the mesh against which one sweep judges every connection.
struct Snapshot<'a> {
    standing: &'a Standing,
    keys: &'a KeyIndex,
    now: UnixTime,
}

impl Sweeper {
    /// Sweeps every second, and at once when the standing or the keys change.
    pub(crate) async fn run(self, standing: StandingCache, keys: KeyCache) {
        let mut standing_changes = standing.changes();
        let mut key_changes = keys.changes();
        loop {
            tokio::select! {
                () = tokio::time::sleep(SWEEP_INTERVAL) => {}
                _ = standing_changes.changed() => {}
                _ = key_changes.changed() => {}
            }

            self.sweep(&standing.get(), &keys.index());
            LISTED_ACTORS.set(self.presence.directory().len() as i64);
        }
    }
}

impl<S: StandingSource> Sweeper<S> {
    /// Looks at every connection once.
    fn sweep(&self, standing: &Standing, keys: &KeyIndex) {
        let snapshot = Snapshot {
            standing,
            keys,
            now: self.clock.now(),
        };
        let monotonic_now = whole_seconds(self.clock.monotonic());

        self.connections.for_each(|open| {
            let connection = &open.connection;
            let entry = open.entry();

            connection.outbox.close_if_stalled(monotonic_now);
            if let Some(reason) = reason_to_close(connection, entry.as_deref(), &snapshot) {
                connection.outbox.close(reason);
            }

            if let Some(entry) = &entry
                && connection.is_authenticated()
            {
                self.unlist_if_lapsed(entry, connection, &snapshot);
            }
        });
    }

    /// Unlists an actor whose credential has ended, or that has fallen silent. Its connection stays
    /// open, and its next message with a live credential lists it again.
    fn unlist_if_lapsed(
        &self,
        entry: &Arc<Entry>,
        connection: &Connection,
        snapshot: &Snapshot<'_>,
    ) {
        let now = snapshot.now;

        if self.has_ended(connection.last_credential(), &entry.id, snapshot) {
            let deadline =
                self.timing
                    .authentication_deadline(Some(&entry.id), snapshot.standing, now);
            connection.close_unless_authenticated_by(deadline);
            self.presence.unlist(entry, UnlistReason::CredentialEnded);
            return;
        }

        let is_silent = now > connection.last_message_at() + self.timing.silence_timeout();
        if is_silent && connection.is_listed() {
            self.presence.unlist(entry, UnlistReason::Silent);
        }
    }

    /// Whether a credential's key no longer verifies, or it has expired and its grace is over.
    fn has_ended(
        &self,
        credential: LastCredential,
        actor: &ActorId,
        snapshot: &Snapshot<'_>,
    ) -> bool {
        let now = snapshot.now;
        if !snapshot.keys.state(credential.key, now).verifies() {
            return true;
        }
        // Most credentials have not expired, and this spares looking up their realms.
        if now <= credential.valid_until {
            return false;
        }

        let grace = self.timing.expiry_grace(actor, snapshot.standing, now);
        now > credential.valid_until + grace
    }
}

/// Why a connection must be closed, if it must. It has an `entry` once it has authenticated.
fn reason_to_close(
    connection: &Connection,
    entry: Option<&Entry>,
    snapshot: &Snapshot<'_>,
) -> Option<CloseReason> {
    let serial = match entry {
        Some(entry) => Some(entry.id.serial),
        None => connection.claimed_serial,
    };
    if serial.is_some_and(|serial| snapshot.standing.is_revoked(serial)) {
        return Some(CloseReason::Revoked);
    }

    let deadline = connection.authentication_deadline()?;
    (snapshot.now > deadline).then_some(CloseReason::Unproven)
}

#[cfg(test)]
mod tests {
    use actrix_identity::{KeyId, KeyInfo};

    use super::*;
    use crate::testing::{TestActor, TestReplica};

    const HEARTBEAT: Duration = Duration::from_secs(30);
    const SECOND: Duration = Duration::from_secs(1);

    /// A sweeper that watches the connection of `actor`.
    fn sweeper(replica: &TestReplica, actor: &TestActor) -> Sweeper<Arc<Standing>> {
        let connections = OpenConnections::default();
        connections.insert(actor.connection.clone());
        connections.set_entry(&actor.connection, &actor.entry);
        Sweeper {
            connections: Arc::new(connections),
            presence: replica.presence.clone(),
            timing: Timing::new(HEARTBEAT, Duration::from_secs(3600)),
            clock: replica.clock.clone(),
        }
    }

    #[test]
    fn an_actor_that_misses_three_heartbeats_is_unlisted_but_stays_connected() {
        let replica = TestReplica::new();
        let actor = replica.connect("1@1/acme:echo:1");
        let sweeper = sweeper(&replica, &actor);
        let active_key = KeyInfo {
            id: KeyId(1),
            created_at: UnixTime::EPOCH,
            expires_at: None,
            tolerance: Duration::ZERO,
            revoked: false,
        };
        let keys = KeyIndex {
            keys: vec![active_key],
            ..KeyIndex::default()
        };

        replica.clock.advance(3 * HEARTBEAT);
        sweeper.sweep(&replica.standing, &keys);
        assert!(actor.connection.is_listed());

        replica.clock.advance(SECOND);
        sweeper.sweep(&replica.standing, &keys);
        assert!(!actor.connection.is_listed());
        assert!(!actor.connection.outbox.is_closed());
    }

    #[test]
    fn an_actor_whose_key_is_gone_is_unlisted_and_closed_four_heartbeats_later() {
        let replica = TestReplica::new();
        let actor = replica.connect("1@1/acme:echo:1");
        let sweeper = sweeper(&replica, &actor);
        let sweep = || sweeper.sweep(&replica.standing, &KeyIndex::default());

        sweep();
        assert!(!actor.connection.is_listed());

        replica.clock.advance(4 * HEARTBEAT);
        sweep();
        assert!(!actor.connection.outbox.is_closed());

        replica.clock.advance(SECOND);
        sweep();
        assert_eq!(actor.connection.outbox.resume(), Err(CloseReason::Unproven));
    }
}
