//! A service's handle on its database, which hands out connections and transactions.

use std::sync::Arc;

use actrix_host::{Dependency, Lifecycle};
use tokio::sync::{Notify, watch};

use crate::{
    access,
    db::Db,
    error::Error,
    location::Location,
    migration::{self, Migrated},
    pool::Pool,
    retry::Retries,
    revision::{self, Poll, Revisions},
    schema::Schema,
};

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
    /// Connects, brings the service's tables up to date, and checks that it can write to them. It
    /// retries a temporary failure for half a minute.
    pub async fn open(location: &Location, schema: &'static Schema) -> Result<Self, Error> {
        let store = Self::without_migrating(location, schema);

        let mut retries = Retries::start();
        while let Err(error) = store.prepare().await {
            retries.pause_after(error).await?;
        }
        Ok(store)
    }

    /// Brings the service's tables up to date, however long that takes. It does not retry.
    pub async fn migrate(location: &Location, schema: &'static Schema) -> Result<Migrated, Error> {
        let store = Self::without_migrating(location, schema);
        let to = schema.version();
        if store.stored_version().await? == to {
            return Ok(Migrated { from: to, to });
        }

        let mut db = store.begin_long().await?;
        let from = migration::migrate(&mut db).await?;
        db.commit().await?;
        Ok(Migrated { from, to })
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

    /// Makes the store ready for its service. Tables that are up to date are left alone, so the
    /// role then needs no right to change them.
    async fn prepare(&self) -> Result<(), Error> {
        if let Some(obstacle) = access::find_obstacle(&self.writers).await? {
            return Err(obstacle);
        }

        let schema = self.writers.schema;
        let found = self.stored_version().await?;
        let needed = schema.version();
        if found == needed {
            return Ok(());
        }

        match self.run_migrations().await {
            Err(Error::NeedsOperator(problem)) if !self.writers.location.is_sqlite() => {
                Err(Error::NeedsOperator(format!(
                    "{problem}; the {} schema is at version {found} and must be at {needed}, so \
                     run `actrix-mesh migrate` as a role that may create and alter its tables",
                    schema.service
                )))
            }
            outcome => outcome,
        }
    }

    async fn stored_version(&self) -> Result<i64, Error> {
        let mut db = self.read().await?;
        migration::stored_version(&mut db).await
    }

    /// Runs all the missing migrations, or none of them.
    async fn run_migrations(&self) -> Result<(), Error> {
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

    /// Follows the revision, and reports the database's health, until the service stops. Call it
    /// once, and clone the receiver: only one polling task is woken by [`Self::publish`].
    pub async fn follow(&self, lifecycle: &Lifecycle) -> Result<Revisions, Error> {
        let current = revision::read(&self.readers).await?;
        let (latest, revisions) = watch::channel(Some(current));

        let poll = Poll {
            pool: self.readers.clone(),
            local_change: self.local_change.clone(),
            latest,
            health: lifecycle.health().reporter(Dependency::Database),
            obstacle: Default::default(),
        };
        lifecycle.spawn(poll.run());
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
