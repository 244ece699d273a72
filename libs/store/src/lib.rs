//! Durable storage: the same diesel queries on SQLite and on PostgreSQL.
//!
//! A service opens a [`Store`] with its [`Schema`], takes a [`Db`] from it, and runs queries with [`execute!`],
//! [`load!`] and [`first!`], which compile each query for both databases.

mod connect;
mod db;
mod revision;
mod schema;
mod transfer;

use std::{sync::Arc, time::Duration};

pub use connect::Location;
pub use db::Db;
pub use revision::Revisions;
pub use schema::Schema;
use tokio::time::Instant;

use crate::db::Pool;

/// What the macros need.
#[doc(hidden)]
pub mod internal {
    pub use diesel_async::RunQueryDsl;
    pub use tokio::task::block_in_place;

    pub use crate::db::{Connection, timed};
}

/// How long a starting service waits for a database that is itself starting.
const START_PATIENCE: Duration = Duration::from_secs(30);
const POSTGRES_CONNECTIONS: usize = 8;
const SQLITE_READERS: usize = 4;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// It may pass.
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
    /// It needs an operator.
    #[error("{0}")]
    Unusable(String),
}

impl From<diesel::result::Error> for Error {
    fn from(error: diesel::result::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

#[derive(Clone)]
pub struct Store {
    readers: Arc<Pool>,
    /// On SQLite one connection, so that writers queue here and not on the file's lock.
    writers: Arc<Pool>,
    changed: Arc<tokio::sync::Notify>,
}

impl Store {
    /// Connects, and brings the service's tables up to date.
    pub async fn open(location: &Location, schema: &'static Schema) -> Result<Self, Error> {
        let (store, deadline) = (
            Self::unopened(location, schema),
            Instant::now() + START_PATIENCE,
        );
        loop {
            let migrate = async {
                let mut db = store.begin().await?;
                db.migrate().await?;
                db.commit().await
            };
            match migrate.await {
                Err(error @ Error::Unavailable(_)) if Instant::now() < deadline => {
                    tracing::warn!(%error, "trying again")
                }
                outcome => return outcome.map(|()| store),
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }

    fn unopened(location: &Location, schema: &'static Schema) -> Self {
        let pool = |size| Pool::new(location.clone(), schema, size);
        let (readers, writers) = match location.directory() {
            Some(_) => (pool(SQLITE_READERS), pool(1)),
            None => {
                let shared = pool(POSTGRES_CONNECTIONS);
                (shared.clone(), shared)
            }
        };
        Self {
            readers,
            writers,
            changed: Arc::default(),
        }
    }

    /// A connection for reading.
    pub async fn read(&self) -> Result<Db, Error> {
        self.readers.take().await
    }

    /// A transaction. Dropping it without [`Db::commit`] undoes it.
    pub async fn begin(&self) -> Result<Db, Error> {
        self.writers.take().await?.begin().await
    }

    pub fn backend(&self) -> &'static str {
        self.readers
            .location
            .directory()
            .map_or("postgres", |_| "sqlite")
    }
}

/// Runs a statement and gives the number of rows that it changed.
#[macro_export]
macro_rules! execute {
    ($db:expr, $query:expr) => {
        $crate::run!($db, execute, $query)
    };
}

/// Runs a query and gives its rows.
#[macro_export]
macro_rules! load {
    ($db:expr, $row:ty, $query:expr) => {{
        let rows: Result<Vec<$row>, $crate::Error> = $crate::run!($db, load, $query);
        rows
    }};
}

/// Runs a query and gives its first row, if any.
#[macro_export]
macro_rules! first {
    ($db:expr, $row:ty, $query:expr) => {
        $crate::load!($db, $row, $query).map(|rows| rows.into_iter().next())
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! run {
    ($db:expr, $method:ident, $query:expr) => {{
        use $crate::internal::{Connection, RunQueryDsl, block_in_place, timed};
        let outcome = match $db.start_statement() {
            Ok(Connection::Sqlite(db)) => {
                block_in_place(|| ::diesel::RunQueryDsl::$method($query, db)).map_err(Into::into)
            }
            Ok(Connection::Postgres(db)) => timed(RunQueryDsl::$method($query, &mut **db)).await,
            Err(error) => Err(error),
        };
        $db.finish_statement(outcome)
    }};
}
