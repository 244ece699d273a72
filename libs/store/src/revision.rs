//! The revision, through which a replica learns that another has changed something.
//!
//! A change raises one counter in its own transaction, and every replica polls that counter. Unlike
//! PostgreSQL's LISTEN, this works on both databases and cannot miss an event.

use std::{sync::Arc, time::Duration};

use actrix_host::HealthReporter;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};

use crate::{access, db::Db, error::Error, pool::Pool};

/// The counter that holds the revision.
const REVISION_COUNTER: &str = "revision";
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A database that takes longer than this to give the revision counts as lost.
const POLL_TIMEOUT: Duration = Duration::from_secs(2);
/// How often the poll asks whether the service could write.
const ACCESS_INTERVAL: Duration = Duration::from_secs(2);

/// The store's latest revision, or `None` while the database cannot be read.
pub type Revisions = watch::Receiver<Option<i64>>;

impl Db {
    /// The revision of the latest change.
    pub async fn revision(&mut self) -> Result<i64, Error> {
        self.counter(REVISION_COUNTER).await
    }

    /// Takes a revision for this transaction's changes. Transactions that take one run one after
    /// another.
    pub async fn next_revision(&mut self) -> Result<i64, Error> {
        self.add_to_counter(REVISION_COUNTER, 1).await
    }

    /// Makes this transaction run before or after each one that takes a revision, never beside it.
    pub async fn exclude_changes(&mut self) -> Result<(), Error> {
        self.add_to_counter(REVISION_COUNTER, 0).await?;
        Ok(())
    }
}

/// Reads the revision on a connection from the pool.
pub(crate) async fn read(pool: &Arc<Pool>) -> Result<i64, Error> {
    let mut db = Db::check_out(pool).await?;
    db.revision().await
}

/// The task that follows the revision, and so always knows how the database stands.
pub(crate) struct Poll {
    pub pool: Arc<Pool>,
    /// Wakes the task when this replica has made a change.
    pub local_change: Arc<Notify>,
    pub latest: watch::Sender<Option<i64>>,
    pub health: HealthReporter,
    /// What kept the service from writing when that was last known.
    pub obstacle: Mutex<Option<Error>>,
}

impl Poll {
    /// This never returns.
    pub(crate) async fn run(self) {
        tokio::join!(self.follow_revision(), self.follow_access());
    }

    /// Reads the revision at every interval, and at once after a local change, and sends each new
    /// value to `latest`.
    async fn follow_revision(&self) {
        loop {
            _ = timeout(POLL_INTERVAL, self.local_change.notified()).await;

            let outcome = match timeout(POLL_TIMEOUT, read(&self.pool)).await {
                Ok(outcome) => outcome,
                Err(_) => Err(Error::temporary("it does not answer")),
            };
            self.report(outcome.as_ref().err());

            let previous = *self.latest.borrow();
            let current = outcome.ok();
            if current != previous {
                self.latest.send_replace(current);
            }
        }
    }

    /// A database that can be read but not written has a fault too, though its revision is known.
    fn report(&self, read_failure: Option<&Error>) {
        let obstacle = self.obstacle.lock();
        match read_failure.or(obstacle.as_ref()) {
            Some(error) => self.health.report_fault(error),
            None => self.health.report_ok(),
        }
    }

    /// Keeps `obstacle` current. It has a loop of its own, because connecting afresh can be slow.
    async fn follow_access(&self) {
        loop {
            sleep(ACCESS_INTERVAL).await;

            // A database that cannot be asked is reported by the other loop.
            if let Ok(obstacle) = access::find_obstacle(&self.pool).await {
                *self.obstacle.lock() = obstacle;
            }
        }
    }
}
