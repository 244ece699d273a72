//! A bounded pool of connections to one service's database.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
    time::{Instant, timeout},
};

use crate::{connection::Connection, error::Error, location::Location, schema::Schema};

/// How long a caller waits for a free connection.
const CHECKOUT_TIMEOUT: Duration = Duration::from_secs(10);
/// A PostgreSQL connection that has been idle for longer than this is tested before it is used.
const MAX_UNTESTED_IDLE: Duration = Duration::from_secs(1);
/// How long that test may take.
const TEST_TIMEOUT: Duration = Duration::from_secs(1);
/// A connection whose rollback takes longer than this is closed.
const ROLLBACK_TIMEOUT: Duration = Duration::from_secs(2);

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
    /// Dropping this lets the next caller take a connection.
    slot: OwnedSemaphorePermit,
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
    pub(crate) async fn check_out(self: &Arc<Self>) -> Result<Checkout, Error> {
        let slot = self.free_slot().await?;
        match self.take_idle().await {
            Some(connection) => Ok(Checkout { connection, slot }),
            None => self.open(slot).await,
        }
    }

    /// Keeps a connection for the next caller. No statement or transaction may be open on it.
    pub(crate) fn give_back(&self, checkout: Checkout) {
        let Checkout { connection, slot } = checkout;
        let since = Instant::now();
        self.idle.lock().push(Idle { connection, since });
        drop(slot);
    }

    /// Undoes a connection's transaction, and then keeps the connection. This does not wait, so a
    /// destructor may call it.
    pub(crate) fn roll_back_and_give_back(self: &Arc<Self>, mut checkout: Checkout) {
        if let Connection::Sqlite(sqlite) = &mut checkout.connection {
            if sqlite.roll_back().is_ok() {
                self.give_back(checkout);
            }
            return;
        }

        // Without a runtime the connection is closed, which undoes the transaction too.
        let Ok(runtime) = Handle::try_current() else {
            return;
        };
        let pool = self.clone();
        runtime.spawn(async move {
            let Connection::Postgres(session) = &mut checkout.connection else {
                return;
            };
            let rolled_back = timeout(ROLLBACK_TIMEOUT, session.roll_back()).await;
            if matches!(rolled_back, Ok(Ok(()))) {
                pool.give_back(checkout);
            }
        });
    }

    /// Closes the idle connections. Whatever broke one connection has most likely broken them all.
    pub(crate) fn close_idle(&self) {
        self.idle.lock().clear();
    }

    /// Chooses a host of PostgreSQL afresh, and keeps a connection to it in place of the idle ones.
    pub(crate) async fn reconnect(&self) -> Result<(), Error> {
        let Some(server) = self.location.server() else {
            return Ok(());
        };
        let slot = self.free_slot().await?;
        let connection = Connection::Postgres(server.connect_afresh().await?);

        self.close_idle();
        self.give_back(Checkout { connection, slot });
        Ok(())
    }

    async fn free_slot(&self) -> Result<OwnedSemaphorePermit, Error> {
        let acquiring = self.slots.clone().acquire_owned();
        match timeout(CHECKOUT_TIMEOUT, acquiring).await {
            Ok(Ok(slot)) => Ok(slot),
            _ => Err(Error::temporary("every connection is busy")),
        }
    }

    /// Opens a connection in a task of its own, which goes on if the caller gives up. Otherwise
    /// callers with short time-outs would never get past a silent first host.
    async fn open(self: &Arc<Self>, slot: OwnedSemaphorePermit) -> Result<Checkout, Error> {
        let (caller, opened) = oneshot::channel();
        let pool = self.clone();
        tokio::spawn(async move {
            let connected = pool.location.connect(pool.schema.service).await;
            let checkout = connected.map(|connection| Checkout { connection, slot });
            if let Err(Ok(unwanted)) = caller.send(checkout) {
                pool.give_back(unwanted);
            }
        });

        match opened.await {
            Ok(checkout) => checkout,
            Err(_) => Err(Error::temporary("the process is stopping")),
        }
    }

    /// An idle connection that is believed to work, if there is one.
    async fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.lock().pop()?;

        let needs_test = match &idle.connection {
            Connection::Sqlite(_) => false,
            Connection::Postgres(session) => {
                session.is_closed() || idle.since.elapsed() > MAX_UNTESTED_IDLE
            }
        };
        if needs_test && !answers(&mut idle.connection).await {
            self.close_idle();
            return None;
        }
        Some(idle.connection)
    }
}

/// Whether the database still answers on this connection.
async fn answers(connection: &mut Connection) -> bool {
    let answer = timeout(TEST_TIMEOUT, connection.run_script("SELECT 1")).await;
    matches!(answer, Ok(Ok(())))
}
