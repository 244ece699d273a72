//! The set of this replica's open connections, whether or not their actors are listed.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use actrix_identity::{ActorId, CloseReason};
use tokio::time::{Instant, sleep_until};

use crate::{
    connection::{Connection, ConnectionId},
    directory::Entry,
    maps::ConcurrentMap,
};

/// The longest pause between closing one connection and the next at shutdown.
const MAX_DRAIN_INTERVAL: Duration = Duration::from_millis(20);

/// Every open connection of this replica.
#[derive(Default)]
pub(crate) struct OpenConnections {
    by_id: ConcurrentMap<ConnectionId, OpenConnection>,
}

/// A connection, and the actor to which it belongs.
#[derive(Clone)]
pub(crate) struct OpenConnection {
    pub connection: Arc<Connection>,
    entry: Option<Weak<Entry>>,
}

impl OpenConnection {
    /// The directory entry of the connection's actor, once the connection has authenticated.
    pub(crate) fn entry(&self) -> Option<Arc<Entry>> {
        self.entry.as_ref()?.upgrade()
    }

    /// Whether the connection has authenticated as `actor`, or until then claims to be it.
    fn belongs_to(&self, actor: &ActorId) -> bool {
        match self.entry() {
            Some(entry) => entry.id == *actor,
            None => self.connection.claimed_serial == Some(actor.serial),
        }
    }
}

impl OpenConnections {
    /// Adds a connection that has not authenticated yet.
    pub(crate) fn insert(&self, connection: Arc<Connection>) {
        let id = connection.id;
        let open = OpenConnection {
            connection,
            entry: None,
        };
        self.by_id.insert(id, open);
    }

    /// Records which actor a connection has authenticated as.
    pub(crate) fn set_entry(&self, connection: &Connection, entry: &Arc<Entry>) {
        if let Some(mut open) = self.by_id.get_mut(&connection.id) {
            open.entry = Some(Arc::downgrade(entry));
        }
    }

    pub(crate) fn remove(&self, connection: &Connection) {
        self.by_id.remove(&connection.id);
    }

    /// Visits every connection. A part of the set is locked meanwhile, so `visit` must not change
    /// the set.
    pub(crate) fn for_each(&self, mut visit: impl FnMut(&OpenConnection)) {
        for open in &self.by_id {
            visit(open.value());
        }
    }

    /// Finds a connection of `actor` by scanning them all, which is too slow for the message path.
    pub(crate) fn find(&self, actor: &ActorId) -> Option<OpenConnection> {
        let open = self.by_id.iter().find(|open| open.belongs_to(actor))?;
        Some(open.value().clone())
    }

    /// Closes the connections one after another, over at most `spread`, so that their actors do not
    /// all reconnect to the other replicas at once.
    pub(crate) async fn drain(&self, spread: Duration) {
        let connections = self.snapshot();
        let count = connections.len().max(1) as u32;
        let interval = MAX_DRAIN_INTERVAL.min(spread / count);

        let mut close_at = Instant::now();
        for connection in &connections {
            sleep_until(close_at).await;
            connection.outbox.close(CloseReason::Shutdown);
            close_at += interval;
        }

        // This catches the connections that were being admitted when the drain began.
        for connection in self.snapshot() {
            connection.outbox.close(CloseReason::Shutdown);
        }
    }

    fn snapshot(&self) -> Vec<Arc<Connection>> {
        self.by_id
            .iter()
            .map(|open| open.connection.clone())
            .collect()
    }
}
