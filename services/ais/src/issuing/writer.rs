//! Group commit of registrations.
//!
//! The writes that arrive during one transaction share the next one, and so share one flush of the
//! disk.

use actrix_host::Lifecycle;
use actrix_identity::Outage;
use actrix_store::{Error, Store, execute};
use actrix_time::UnixTime;
use diesel::{ExpressionMethods, QueryDsl, insert_into, update};
use tokio::sync::{mpsc, oneshot};

use crate::{failure::Result, registrations::ActorRow, tables::actors};

/// The most writes that can wait. One more is refused at once.
const MAX_QUEUED_WRITES: usize = 2048;
const MAX_WRITES_PER_TRANSACTION: usize = 256;

/// One change to the table of actors.
pub(super) enum Write {
    Insert(ActorRow),
    Extend(Extension),
}

/// A request to keep the registration with this serial number until at least the time `until`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Extension {
    pub serial: u64,
    pub until: UnixTime,
}

/// A write that waits for its transaction.
struct QueuedWrite {
    write: Write,
    /// The caller is sent the outcome of the transaction here.
    reply: oneshot::Sender<Result<(), Error>>,
}

/// The handle of the task that commits writes in groups.
pub(super) struct Writer {
    queue: mpsc::Sender<QueuedWrite>,
}

impl Writer {
    /// Starts the task, which runs until the service stops.
    pub(super) fn start(store: Store, lifecycle: &Lifecycle) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED_WRITES);
        lifecycle.spawn(commit_in_groups(store, queued));
        Self { queue }
    }

    /// Returns once the write is durable, or at once with an outage if the queue is full.
    pub(super) async fn write(&self, write: Write) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        if self.queue.try_send(QueuedWrite { write, reply }).is_err() {
            return Err(Outage::TooManyRegistrations.into());
        }

        match outcome.await {
            Ok(committed) => Ok(committed?),
            Err(_) => Err(Error::Temporary("ais is stopping".into()).into()),
        }
    }
}

/// Commits whatever is queued in one transaction, tells the callers, and starts again.
async fn commit_in_groups(store: Store, mut queued: mpsc::Receiver<QueuedWrite>) {
    let mut batch = Vec::new();
    loop {
        let received = queued
            .recv_many(&mut batch, MAX_WRITES_PER_TRANSACTION)
            .await;
        if received == 0 {
            return;
        }

        let mut inserts = Vec::new();
        let mut extensions = Vec::new();
        let mut replies = Vec::new();
        for QueuedWrite { write, reply } in batch.drain(..) {
            // The write of a caller that has given up is dropped.
            if reply.is_closed() {
                continue;
            }
            match write {
                Write::Insert(actor) => inserts.push(actor),
                Write::Extend(extension) => extensions.push(extension),
            }
            replies.push(reply);
        }

        let outcome = commit(&store, inserts, extensions).await;
        for reply in replies {
            // A caller may have given up during the transaction.
            _ = reply.send(outcome.clone());
        }
    }
}

/// Makes all these changes in one transaction.
async fn commit(
    store: &Store,
    inserts: Vec<ActorRow>,
    mut extensions: Vec<Extension>,
) -> Result<(), Error> {
    let mut db = store.begin().await?;
    if !inserts.is_empty() {
        execute!(db, insert_into(actors::table).values(&inserts))?;
    }

    // Every replica locks rows in the same order, so that two transactions cannot deadlock.
    extensions.sort_unstable();
    for extension in extensions {
        let until = extension.until.as_i64();
        let actor_if_shorter = actors::table
            .find(extension.serial as i64)
            .filter(actors::expires_at.lt(until));
        let extend = update(actor_if_shorter).set(actors::expires_at.eq(until));
        execute!(db, extend)?;
    }
    db.commit().await
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tonic::{Code, Status};

    use super::*;

    /// Submits one write, and returns its outcome if that is known without waiting.
    fn try_write(writer: &Writer) -> Option<Result<()>> {
        let extension = Extension {
            serial: 1,
            until: UnixTime::from_secs(1),
        };
        writer.write(Write::Extend(extension)).now_or_never()
    }

    #[test]
    fn a_write_beyond_the_queue_is_refused_at_once() {
        let (queue, _never_read) = mpsc::channel(MAX_QUEUED_WRITES);
        let writer = Writer { queue };
        for _ in 0..MAX_QUEUED_WRITES {
            assert!(try_write(&writer).is_none());
        }

        let failure = try_write(&writer).unwrap().unwrap_err();
        assert_eq!(Status::from(failure).code(), Code::Unavailable);
    }
}
