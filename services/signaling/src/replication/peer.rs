//! Another signaling replica, and the replica stream that carries messages to its actors.
//!
//! There is one gRPC stream to each replica, so that messages stay in order.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_host::Lifecycle;
use actrix_identity::Refusal;
use actrix_proto::{
    Message,
    mesh::{ForwardBatch, Forwarded, Lease, replicas_client::ReplicasClient},
};
use actrix_rpc::Channel;
use futures_util::stream;
use tokio::{
    sync::{Mutex, mpsc},
    time::Instant,
};
use tokio_util::sync::CancellationToken;
use tonic::Status;

const MAX_QUEUED_MESSAGES: usize = 16_384;
const MAX_QUEUED_BYTES: usize = 16 << 20;
/// A batch takes no further message once it has reached this size.
const FULL_BATCH_BYTES: usize = 256 * 1024;
const RECONNECT_INTERVAL: Duration = Duration::from_millis(250);

/// The random number by which a replica is known for the life of its process.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ReplicaId(pub u64);

/// A run of failures of a replica stream, which has not been open since the first of them.
#[derive(Clone)]
pub(crate) struct StreamFailure {
    /// The cause of the latest.
    pub cause: String,
    pub began: Instant,
}

/// Another replica, with the queue of messages that wait to be sent to it.
pub(crate) struct Peer {
    pub id: ReplicaId,
    /// The address of its gRPC server.
    pub address: String,
    queue_sender: mpsc::Sender<Forwarded>,
    queue_receiver: Mutex<mpsc::Receiver<Forwarded>>,
    /// The encoded size of the messages in the queue.
    queued_bytes: AtomicUsize,
    /// The replica stream has failed or been closed, so messages are refused instead of queued.
    stream_is_down: AtomicBool,
    stream_failure: parking_lot::Mutex<Option<StreamFailure>>,
    /// This is cancelled when the replica has gone for good.
    closed: CancellationToken,
}

impl Peer {
    /// The replica that holds `lease`. Messages for it are queued until [`Self::connect`].
    pub(crate) fn new(lease: &Lease) -> Arc<Self> {
        let (queue_sender, queue_receiver) = mpsc::channel(MAX_QUEUED_MESSAGES);
        Arc::new(Self {
            id: ReplicaId(lease.replica),
            address: lease.address.clone(),
            queue_sender,
            queue_receiver: Mutex::new(queue_receiver),
            queued_bytes: AtomicUsize::new(0),
            stream_is_down: AtomicBool::new(false),
            stream_failure: parking_lot::Mutex::new(None),
            closed: CancellationToken::new(),
        })
    }

    /// Keeps a replica stream open over `channel` until [`Self::close`]. The stream tells the other
    /// replica that it comes from `own_id`.
    pub(crate) fn connect(
        self: &Arc<Self>,
        channel: Channel,
        own_id: ReplicaId,
        lifecycle: &Lifecycle,
    ) {
        let peer = self.clone();
        lifecycle.spawn(async move {
            let streaming = peer.keep_streaming(channel, own_id);
            peer.closed.run_until_cancelled(streaming).await;
        });
    }

    /// Ends the replica stream for good.
    pub(crate) fn close(&self) {
        self.stream_is_down.store(true, Relaxed);
        self.closed.cancel();
    }

    /// Why the replica stream is not open, unless it is or has yet to be tried.
    pub(crate) fn stream_failure(&self) -> Option<StreamFailure> {
        self.stream_failure.lock().clone()
    }

    /// Queues a message, or refuses it. This never waits, because a stalled replica stream must not
    /// hold up the sender's other messages.
    pub(crate) fn send(&self, message: Forwarded) -> Result<(), Refusal> {
        if self.stream_is_down.load(Relaxed) {
            return Err(Refusal::unavailable(
                "the target's replica cannot be reached",
            ));
        }

        let Ok(slot) = self.queue_sender.try_reserve() else {
            return Err(congested());
        };
        if self.queued_bytes.load(Relaxed) >= MAX_QUEUED_BYTES {
            return Err(congested());
        }

        self.queued_bytes.fetch_add(message.encoded_len(), Relaxed);
        slot.send(message);
        Ok(())
    }

    /// Opens the replica stream again whenever it ends.
    async fn keep_streaming(self: &Arc<Self>, channel: Channel, own_id: ReplicaId) {
        loop {
            let cause = match self.stream(channel.clone(), own_id).await {
                Ok(()) => "it ended the stream".to_owned(),
                Err(status) => status.message().to_owned(),
            };
            self.note_failure(cause);

            tokio::time::sleep(RECONNECT_INTERVAL).await;
            self.discard_queue().await;
        }
    }

    fn note_failure(&self, cause: String) {
        self.stream_is_down.store(true, Relaxed);

        let mut failure = self.stream_failure.lock();
        let began = failure.as_ref().map_or_else(Instant::now, |run| run.began);
        *failure = Some(StreamFailure { cause, began });
    }

    /// Drops the queued messages. WebRTC set-up that arrives late does harm, and the SDKs start
    /// over anyway.
    async fn discard_queue(&self) {
        let mut queue = self.queue_receiver.lock().await;
        while let Ok(stale) = queue.try_recv() {
            self.queued_bytes.fetch_sub(stale.encoded_len(), Relaxed);
        }
    }

    /// Opens one replica stream, and feeds it from the queue until it ends.
    async fn stream(self: &Arc<Self>, channel: Channel, own_id: ReplicaId) -> Result<(), Status> {
        // The transport may hold on to a request stream after its call has failed. Cancelling this
        // on return makes that stream let go of the queue.
        let call_ended = CancellationToken::new();
        let _cancel_on_return = call_ended.clone().drop_guard();

        let source = BatchSource {
            peer: self.clone(),
            own_id,
            call_ended,
        };
        let batches = stream::unfold(source, |source| async move {
            let batch = source.next().await?;
            Some((batch, source))
        });
        let response = ReplicasClient::new(channel).forward(batches).await?;
        self.stream_is_down.store(false, Relaxed);
        *self.stream_failure.lock() = None;

        // The other replica sends nothing back, so this waits for the end of the call.
        response.into_inner().message().await?;
        Ok(())
    }

    /// Waits for a message, and returns it with as many of the following ones as fill a batch.
    pub(crate) async fn next_batch(&self) -> Option<Vec<Forwarded>> {
        let mut queue = self.queue_receiver.lock().await;
        let first = queue.recv().await?;

        let mut bytes = first.encoded_len();
        let mut batch = vec![first];
        while bytes < FULL_BATCH_BYTES
            && let Ok(message) = queue.try_recv()
        {
            bytes += message.encoded_len();
            batch.push(message);
        }

        self.queued_bytes.fetch_sub(bytes, Relaxed);
        Some(batch)
    }
}

/// Takes batches from a peer's queue for as long as one gRPC call lasts.
struct BatchSource {
    peer: Arc<Peer>,
    own_id: ReplicaId,
    call_ended: CancellationToken,
}

impl BatchSource {
    async fn next(&self) -> Option<ForwardBatch> {
        let next_batch = self.peer.next_batch();
        let unless_ended = self.call_ended.run_until_cancelled(next_batch).await?;
        Some(ForwardBatch {
            from_replica: self.own_id.0,
            messages: unless_ended?,
        })
    }
}

fn congested() -> Refusal {
    Refusal::unavailable("the link to the target's replica is congested")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks that a queue takes exactly `room` messages of about `size` bytes, until it is read.
    async fn assert_room(size: usize, room: usize) {
        let peer = Peer::new(&Lease::default());
        let message = Forwarded {
            target: "x".repeat(size),
            content: None,
        };

        let mut queued = 0;
        for _ in 0..2 * room {
            if peer.send(message.clone()).is_ok() {
                queued += 1;
            }
        }
        assert_eq!(queued, room);
        assert_eq!(peer.send(message.clone()).unwrap_err().code, 503);

        peer.next_batch().await.unwrap();
        peer.send(message).unwrap();
    }

    #[tokio::test]
    async fn a_stalled_replica_stream_holds_only_so_much_and_takes_more_once_it_moves() {
        assert_room(1, MAX_QUEUED_MESSAGES).await;
        assert_room(1 << 20, 16).await;
    }
}
