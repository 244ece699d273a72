//! The link to another replica: one gRPC stream, which keeps messages in order.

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
use tokio::sync::{Mutex, mpsc};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::Cluster;

const MAX_QUEUED_MESSAGES: usize = 16_384;
const MAX_QUEUED_BYTES: usize = 16 << 20;
const BATCH_BYTES: usize = 256 * 1024;
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);

pub(crate) struct Peer {
    pub id: u64,
    pub address: String,
    queue: mpsc::Sender<Forwarded>,
    queued: Mutex<mpsc::Receiver<Forwarded>>,
    queued_bytes: AtomicUsize,
    broken: AtomicBool,
    closed: CancellationToken,
}

impl Peer {
    fn new(lease: &Lease) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED_MESSAGES);
        Self {
            id: lease.replica,
            address: lease.address.clone(),
            queued: queued.into(),
            queued_bytes: 0.into(),
            broken: false.into(),
            closed: CancellationToken::new(),
            queue,
        }
    }

    pub(super) fn connect(lease: &Lease, cluster: &Cluster, lifecycle: &Lifecycle) -> Arc<Self> {
        let peer = Arc::new(Self::new(lease));
        let (this, channel, from) = (peer.clone(), cluster.grpc.at(&lease.address), cluster.id);
        lifecycle.spawn(async move {
            _ = this
                .closed
                .run_until_cancelled(this.keep_linked(channel, from))
                .await
        });
        peer
    }

    pub(super) fn close(&self) {
        self.broken.store(true, Relaxed);
        self.closed.cancel();
    }

    /// Never waits: a stalled link must not hold up the sender's other messages.
    pub(crate) fn send(&self, message: Forwarded) -> Result<(), Refusal> {
        if self.broken.load(Relaxed) {
            return Err(Refusal::unavailable(
                "the target's replica cannot be reached",
            ));
        }
        let slot = self
            .queue
            .try_reserve()
            .ok()
            .filter(|_| self.queued_bytes.load(Relaxed) < MAX_QUEUED_BYTES);
        let slot = slot
            .ok_or_else(|| Refusal::unavailable("the link to the target's replica is congested"))?;
        self.queued_bytes.fetch_add(message.encoded_len(), Relaxed);
        slot.send(message);
        Ok(())
    }

    async fn keep_linked(self: &Arc<Self>, channel: Channel, from: u64) {
        loop {
            let cause = self.link(channel.clone(), from).await.err();
            if !self.broken.swap(true, Relaxed) {
                tracing::info!(
                    address = self.address,
                    cause = cause.as_ref().map(Status::message),
                    "the link to a signaling replica is down"
                );
            }
            tokio::time::sleep(RECONNECT_PAUSE).await;
            // Set-up messages that arrive late do harm, and the SDKs start over anyway.
            let mut queued = self.queued.lock().await;
            while let Ok(stale) = queued.try_recv() {
                self.queued_bytes.fetch_sub(stale.encoded_len(), Relaxed);
            }
        }
    }

    async fn link(self: &Arc<Self>, channel: Channel, from_replica: u64) -> Result<(), Status> {
        // The transport may hold on to a request stream after its call has failed; this makes it let go of the queue.
        let ended = CancellationToken::new();
        let _end = ended.clone().drop_guard();
        let batches = stream::unfold((self.clone(), ended), move |(peer, ended)| async move {
            let messages = ended.run_until_cancelled(peer.next_batch()).await??;
            Some((
                ForwardBatch {
                    from_replica,
                    messages,
                },
                (peer, ended),
            ))
        });
        let mut end = ReplicasClient::new(channel)
            .forward(batches)
            .await?
            .into_inner();
        self.broken.store(false, Relaxed);
        end.message().await.map(drop)
    }

    async fn next_batch(&self) -> Option<Vec<Forwarded>> {
        let mut queued = self.queued.lock().await;
        let (mut next, mut batch, mut bytes) = (Some(queued.recv().await?), Vec::new(), 0);
        while let Some(message) = next {
            bytes += message.encoded_len();
            batch.push(message);
            next = (bytes < BATCH_BYTES)
                .then(|| queued.try_recv().ok())
                .flatten();
        }
        self.queued_bytes.fetch_sub(bytes, Relaxed);
        Some(batch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stalled_link_holds_only_so_much_and_takes_more_once_it_moves() {
        for (size, room) in [(1, MAX_QUEUED_MESSAGES), (1 << 20, 16)] {
            let (peer, message) = (
                Peer::new(&Lease::default()),
                Forwarded {
                    target: "x".repeat(size),
                    content: None,
                },
            );
            assert_eq!(
                (0..2 * room)
                    .filter(|_| peer.send(message.clone()).is_ok())
                    .count(),
                room
            );
            assert_eq!(peer.send(message.clone()).unwrap_err().code, 503);
            peer.next_batch().await.unwrap();
            peer.send(message).unwrap();
        }
    }
}
