//! The revision, through which a replica learns that another has changed something.
//!
//! A change raises one counter in its own transaction, and every replica polls that counter. Unlike
//! PostgreSQL's LISTEN, this works on both databases and cannot miss an event.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{Notify, watch},
    time::timeout,
};

use crate::{db::Db, error::Error, pool::Pool};

/// The counter that holds the revision.
const REVISION_COUNTER: &str = "revision";
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A database that takes longer than this to give the revision counts as lost.
const POLL_TIMEOUT: Duration = Duration::from_secs(2);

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

/// Reads the revision at every interval, and at once after `local_change`, and sends each new value
/// to `latest`. It never returns.
pub(crate) async fn poll(
    pool: Arc<Pool>,
    local_change: Arc<Notify>,
    latest: watch::Sender<Option<i64>>,
) {
    loop {
        _ = timeout(POLL_INTERVAL, local_change.notified()).await;

        let outcome = match timeout(POLL_TIMEOUT, read(&pool)).await {
            Ok(outcome) => outcome,
            Err(_) => Err(Error::temporary("it does not answer")),
        };

        let previous = *latest.borrow();
        match &outcome {
            Err(error) if previous.is_some() => tracing::warn!(%error, "lost the database"),
            Ok(_) if previous.is_none() => tracing::info!("the database is back"),
            _ => {}
        }

        let current = outcome.ok();
        if current != previous {
            latest.send_replace(current);
        }
    }
}
