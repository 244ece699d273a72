//! A service's handle on its database, which hands out connections and transactions.

use std::{sync::Arc, time::Duration};

use actrix_host::Lifecycle;
use tokio::{
    sync::{Notify, watch},
    time::Instant,
};

use crate::{
    db::Db,
    error::Error,
    location::Location,
    migration,
    pool::Pool,
    revision::{self, Revisions},
    schema::Schema,
};

/// How long a starting service waits for a database that is itself starting.
const OPEN_TIMEOUT: Duration = Duration::from_secs(30);
const OPEN_RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// On PostgreSQL, readers and writers share this many connections.
const MAX_POSTGRES_CONNECTIONS: usize = 8;
const MAX_SQLITE_READERS: usize = 4;
/// SQLite gets one writer, so that transactions queue in the pool and not on the file's lock.
const MAX_SQLITE_WRITERS: usize = 1;

/// One service's tables in a database. Clones share their connections.
#[derive(Clone)]
pub struct Store {
    readers: Arc<Pool>,
    writers: Arc<Pool>,
    /// Wakes the task that follows the revision when this replica has made a change.
    local_change: Arc<Notify>,
}

impl Store {
    /// Connects, and brings the service's tables up to date. It retries a temporary failure for
    /// half a minute.
    pub async fn open(location: &Location, schema: &'static Schema) -> Result<Self, Error> {
        let store = Self::without_migrating(location, schema);
        let deadline = Instant::now() + OPEN_TIMEOUT;

        loop {
            match store.migrate().await {
                Ok(()) => return Ok(store),
                Err(error @ Error::Temporary(_)) if Instant::now() < deadline => {
                    tracing::warn!(%error, "trying again");
                }
                Err(error) => return Err(error),
            }
            tokio::time::sleep(OPEN_RETRY_INTERVAL).await;
        }
    }

    /// A store that connects on first use, and takes the tables as it finds them.
    pub(crate) fn without_migrating(location: &Location, schema: &'static Schema) -> Self {
        let local_change = Arc::default();

        if location.is_sqlite() {
            Self {
                readers: Pool::new(location, schema, MAX_SQLITE_READERS),
                writers: Pool::new(location, schema, MAX_SQLITE_WRITERS),
                local_change,
            }
        } else {
            let pool = Pool::new(location, schema, MAX_POSTGRES_CONNECTIONS);
            Self {
                readers: pool.clone(),
                writers: pool,
                local_change,
            }
        }
    }

    /// Runs all the missing migrations, or none of them.
    async fn migrate(&self) -> Result<(), Error> {
        let mut db = self.begin().await?;
        migration::migrate(&mut db).await?;
        db.commit().await
    }

    /// A connection for reading, outside any transaction.
    pub async fn read(&self) -> Result<Db, Error> {
        Db::check_out(&self.readers).await
    }

    /// Starts a transaction. Dropping it without [`Db::commit`] undoes it.
    pub async fn begin(&self) -> Result<Db, Error> {
        let mut db = Db::check_out(&self.writers).await?;
        db.begin().await?;
        Ok(db)
    }

    /// Starts a transaction for bulk work, which may stay idle or run a statement for a long time.
    /// It holds its locks for all that time, so no request that a service answers may use it.
    pub async fn begin_long(&self) -> Result<Db, Error> {
        let mut db = self.begin().await?;
        db.lift_timeouts().await?;
        Ok(db)
    }

    /// Commits a transaction that took a revision, and tells this replica's followers at once.
    pub async fn publish(&self, db: Db) -> Result<(), Error> {
        db.commit().await?;
        self.local_change.notify_one();
        Ok(())
    }

    /// Follows the revision until the service stops. Call it once, and clone the receiver: only one
    /// polling task is woken by [`Self::publish`].
    pub async fn follow(&self, lifecycle: &Lifecycle) -> Result<Revisions, Error> {
        let current = revision::read(&self.readers).await?;
        let (latest, revisions) = watch::channel(Some(current));

        let polling = revision::poll(self.readers.clone(), self.local_change.clone(), latest);
        lifecycle.spawn(polling);
        Ok(revisions)
    }

    /// The kind of database: "sqlite" or "postgres".
    pub fn backend(&self) -> &'static str {
        if self.readers.location.is_sqlite() {
            "sqlite"
        } else {
            "postgres"
        }
    }
}
