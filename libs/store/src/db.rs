//! Connections, and the pool that they return to.
//!
//! A request may be dropped at any await. A connection goes back only if no statement or transaction is open on it,
//! which the general-purpose pools cannot tell; otherwise it is closed, and the database undoes its work.

use std::{sync::Arc, time::Duration};

use diesel::{QueryResult, SqliteConnection, connection::SimpleConnection};
use diesel_async::{AsyncPgConnection, SimpleAsyncConnection};
use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    task::block_in_place,
    time::{Instant, timeout},
};

use crate::{Error, Location, Schema};

/// For a free connection, and for each PostgreSQL statement.
const PATIENCE: Duration = Duration::from_secs(10);
/// A PostgreSQL connection that has been idle for longer is tested before use.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);

pub enum Connection {
    Sqlite(SqliteConnection),
    Postgres(Box<AsyncPgConnection>),
}

pub(crate) struct Pool {
    pub location: Location,
    pub schema: &'static Schema,
    slots: Arc<Semaphore>,
    idle: Mutex<Vec<(Connection, Instant)>>,
}

impl Pool {
    pub(crate) fn new(location: Location, schema: &'static Schema, size: usize) -> Arc<Self> {
        Arc::new(Self {
            location,
            schema,
            slots: Arc::new(Semaphore::new(size)),
            idle: Mutex::default(),
        })
    }

    pub(crate) async fn take(self: &Arc<Self>) -> Result<Db, Error> {
        let slot = timeout(PATIENCE, self.slots.clone().acquire_owned())
            .await
            .ok()
            .and_then(Result::ok);
        let slot = slot.ok_or_else(|| Error::Unavailable("every connection is busy".into()))?;
        let connection = match self.reuse().await {
            Some(connection) => connection,
            None => self.location.connect(self.schema.service).await?,
        };
        Ok(Db {
            connection: Some(connection),
            pool: self.clone(),
            in_statement: false,
            in_transaction: false,
            _slot: slot,
        })
    }

    async fn reuse(&self) -> Option<Connection> {
        let (mut connection, since) = self.idle.lock().pop()?;
        if let Connection::Postgres(postgres) = &mut connection
            && since.elapsed() > TRUSTED_IDLE
            && !matches!(
                timeout(TRUSTED_IDLE, postgres.batch_execute("SELECT 1")).await,
                Ok(Ok(()))
            )
        {
            self.idle.lock().clear();
            return None;
        }
        Some(connection)
    }
}

/// One connection, perhaps inside a transaction.
pub struct Db {
    /// `None` once it has been given back.
    connection: Option<Connection>,
    pub(crate) pool: Arc<Pool>,
    in_statement: bool,
    in_transaction: bool,
    _slot: OwnedSemaphorePermit,
}

impl Db {
    pub(crate) fn is_sqlite(&self) -> bool {
        self.pool.location.directory().is_some()
    }

    pub(crate) async fn begin(mut self) -> Result<Self, Error> {
        self.in_transaction = true;
        // IMMEDIATE takes the write lock now, while waiting for it is still possible.
        self.script(if self.is_sqlite() {
            "BEGIN IMMEDIATE"
        } else {
            "BEGIN"
        })
        .await?;
        Ok(self)
    }

    pub async fn commit(mut self) -> Result<(), Error> {
        self.script("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    pub(crate) async fn script(&mut self, sql: &str) -> Result<(), Error> {
        let outcome = match self.start_statement()? {
            Connection::Sqlite(db) => block_in_place(|| db.batch_execute(sql)).map_err(Into::into),
            Connection::Postgres(db) => timed(db.batch_execute(sql)).await,
        };
        self.finish_statement(outcome)
    }

    #[doc(hidden)]
    pub fn start_statement(&mut self) -> Result<&mut Connection, Error> {
        self.in_statement = true;
        self.connection
            .as_mut()
            .ok_or_else(|| Error::Unavailable("an earlier statement failed".into()))
    }

    #[doc(hidden)]
    pub fn finish_statement<T>(&mut self, outcome: Result<T, Error>) -> Result<T, Error> {
        self.in_statement = false;
        if outcome.is_err() {
            // Whatever broke this connection has most likely broken the idle ones too.
            self.connection = None;
            self.pool.idle.lock().clear();
        }
        outcome
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        let Some(mut connection) = self.connection.take() else {
            return;
        };
        let reusable = match &mut connection {
            Connection::Sqlite(db) => !self.in_transaction || db.batch_execute("ROLLBACK").is_ok(),
            Connection::Postgres(_) => !self.in_transaction && !self.in_statement,
        };
        if reusable {
            self.pool.idle.lock().push((connection, Instant::now()));
        }
    }
}

pub async fn timed<T>(statement: impl Future<Output = QueryResult<T>>) -> Result<T, Error> {
    Ok(timeout(PATIENCE, statement)
        .await
        .map_err(|_| Error::Unavailable("a statement timed out".into()))??)
}
