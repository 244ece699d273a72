//! A bounded pool of connections to one service's database.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout},
};

use crate::{connection::Connection, error::Error, location::Location, schema::Schema};

/// How long a caller waits for a free connection.
const CHECKOUT_TIMEOUT: Duration = Duration::from_secs(10);
/// A PostgreSQL connection that has been idle for longer than this is tested before it is used.
const MAX_UNTESTED_IDLE: Duration = Duration::from_secs(1);
/// How long that test may take.
const TEST_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Pool {
    pub location: Location,
    pub schema: &'static Schema,
    /// One permit for each connection that may be in use.
    slots: Arc<Semaphore>,
    /// The connection that was given back last is at the end, and is the next to be used.
    idle: Mutex<Vec<Idle>>,
}

/// A connection that waits in the pool.
struct Idle {
    connection: Connection,
    since: Instant,
}

/// A connection that is in use, and its place in the pool's count.
pub(crate) struct Checkout {
    pub connection: Connection,
    pub slot: OwnedSemaphorePermit,
}

impl Pool {
    /// A pool that opens up to `size` connections, each when it is first needed.
    pub(crate) fn new(location: &Location, schema: &'static Schema, size: usize) -> Arc<Self> {
        Arc::new(Self {
            location: location.clone(),
            schema,
            slots: Arc::new(Semaphore::new(size)),
            idle: Mutex::default(),
        })
    }

    /// Waits for a free slot, and then takes an idle connection or opens one.
    pub(crate) async fn check_out(&self) -> Result<Checkout, Error> {
        let free_slot = self.slots.clone().acquire_owned();
        let Ok(Ok(slot)) = timeout(CHECKOUT_TIMEOUT, free_slot).await else {
            return Err(Error::temporary("every connection is busy"));
        };

        let connection = match self.take_idle().await {
            Some(connection) => connection,
            None => self.location.connect(self.schema.service).await?,
        };
        Ok(Checkout { connection, slot })
    }

    /// Keeps a connection for the next caller. No statement or transaction may be open on it.
    pub(crate) fn give_back(&self, connection: Connection) {
        let since = Instant::now();
        self.idle.lock().push(Idle { connection, since });
    }

    /// Closes the idle connections. Whatever broke one connection has most likely broken them all.
    pub(crate) fn close_idle(&self) {
        self.idle.lock().clear();
    }

    /// An idle connection that is believed to work, if there is one.
    async fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.lock().pop()?;

        let needs_test = !self.location.is_sqlite() && idle.since.elapsed() > MAX_UNTESTED_IDLE;
        if needs_test && !answers(&mut idle.connection).await {
            self.close_idle();
            return None;
        }
        Some(idle.connection)
    }
}

/// Whether the database still answers on this connection.
async fn answers(connection: &mut Connection) -> bool {
    let answer = connection.run_script("SELECT 1", TEST_TIMEOUT).await;
    answer.is_ok()
}
