//! Group commit: the writes that arrive during one transaction share the next, and with it one sync of the disk.

use actrix_host::Lifecycle;
use actrix_identity::Refusal;
use actrix_store::{Error, Store, execute};
use diesel::{ExpressionMethods, QueryDsl, insert_into, update};
use tokio::sync::{mpsc, oneshot};

use crate::{actors::NewActor, failure::Result, tables::actors};

const MAX_QUEUED: usize = 2048;
const MAX_BATCH: usize = 256;

pub(crate) enum Write {
    Insert(NewActor),
    /// Keeps a registration until at least this time.
    Extend {
        serial: i64,
        until: i64,
    },
}

type Queued = (Write, oneshot::Sender<Result<(), Error>>);

pub(crate) struct Writer(mpsc::Sender<Queued>);

impl Writer {
    pub(crate) fn start(store: Store, lifecycle: &Lifecycle) -> Self {
        let (queue, mut queued) = mpsc::channel::<Queued>(MAX_QUEUED);
        lifecycle.spawn(async move {
            let mut batch = Vec::new();
            while queued.recv_many(&mut batch, MAX_BATCH).await > 0 {
                let (writes, waiting): (Vec<_>, Vec<_>) = batch
                    .drain(..)
                    .filter(|(_, caller)| !caller.is_closed())
                    .unzip();
                let outcome = commit(&store, writes).await;
                waiting
                    .into_iter()
                    .for_each(|caller| _ = caller.send(outcome.clone()));
            }
        });
        Self(queue)
    }

    /// Returns once the write is durable.
    pub(crate) async fn write(&self, write: Write) -> Result<()> {
        let (done, outcome) = oneshot::channel();
        self.0
            .try_send((write, done))
            .map_err(|_| Refusal::unavailable("too many registrations are waiting"))?;
        Ok(outcome
            .await
            .map_err(|_| Error::Unavailable("ais is stopping".into()))??)
    }
}

async fn commit(store: &Store, writes: Vec<Write>) -> Result<(), Error> {
    let (mut inserts, mut extensions) = (Vec::new(), Vec::new());
    for write in writes {
        match write {
            Write::Insert(actor) => inserts.push(actor),
            Write::Extend { serial, until } => extensions.push((serial, until)),
        }
    }
    let mut db = store.begin().await?;
    if !inserts.is_empty() {
        execute!(db, insert_into(actors::table).values(&inserts))?;
    }
    // In one order, so that two replicas' batches cannot deadlock.
    extensions.sort_unstable();
    for (serial, until) in extensions {
        execute!(
            db,
            update(
                actors::table
                    .find(serial)
                    .filter(actors::expires_at.lt(until))
            )
            .set(actors::expires_at.eq(until))
        )?;
    }
    db.commit().await
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_write_beyond_the_queue_is_refused_at_once() {
        let (queue, _stalled) = mpsc::channel(MAX_QUEUED);
        let writer = Writer(queue);
        let outcome = || {
            writer
                .write(Write::Extend {
                    serial: 1,
                    until: 1,
                })
                .now_or_never()
        };
        assert!((0..MAX_QUEUED).all(|_| outcome().is_none()));
        assert_eq!(
            tonic::Status::from(outcome().unwrap().unwrap_err()).code(),
            tonic::Code::Unavailable
        );
    }
}
