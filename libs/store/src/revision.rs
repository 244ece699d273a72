//! Learning that another replica has changed something.
//!
//! A change raises one counter in its own transaction, and every replica polls that counter. Unlike LISTEN, this
//! works on both databases and cannot miss an event.

use std::time::Duration;

use actrix_host::Lifecycle;
use tokio::{sync::watch, time::timeout};

use crate::{Db, Error, Store};

const REVISION: &str = "revision";
const POLL_INTERVAL: Duration = Duration::from_millis(200);
const POLL_TIMEOUT: Duration = Duration::from_secs(2);

/// The store's revision; `None` while it cannot be read.
pub type Revisions = watch::Receiver<Option<i64>>;

impl Db {
    pub async fn revision(&mut self) -> Result<i64, Error> {
        self.counter(REVISION).await
    }

    /// The revision of this transaction's changes. Transactions that take one run one after another.
    pub async fn next_revision(&mut self) -> Result<i64, Error> {
        self.add(REVISION, 1).await
    }

    /// Runs this transaction before or after each one that takes a revision, never beside it.
    pub async fn exclude_changes(&mut self) -> Result<(), Error> {
        self.add(REVISION, 0).await.map(drop)
    }
}

impl Store {
    /// Commits a transaction that took a revision, and tells this replica at once.
    pub async fn publish(&self, db: Db) -> Result<(), Error> {
        db.commit().await?;
        self.changed.notify_one();
        Ok(())
    }

    /// Follows the revision until the service stops. Call it once.
    pub async fn follow(&self, lifecycle: &Lifecycle) -> Result<Revisions, Error> {
        let (sender, revisions) = watch::channel(Some(self.read().await?.revision().await?));
        let store = self.clone();
        lifecycle.spawn(async move {
            loop {
                _ = timeout(POLL_INTERVAL, store.changed.notified()).await;
                let read =
                    timeout(POLL_TIMEOUT, async { store.read().await?.revision().await }).await;
                let read =
                    read.unwrap_or_else(|_| Err(Error::Unavailable("it does not answer".into())));
                match (&read, *sender.borrow()) {
                    (Err(error), Some(_)) => tracing::warn!(%error, "lost the database"),
                    (Ok(_), None) => tracing::info!("the database is back"),
                    _ => {}
                }
                let read = read.ok();
                sender.send_if_modified(|known| std::mem::replace(known, read) != read);
            }
        });
        Ok(revisions)
    }
}
