//! The gRPC service `actrix.v1.Replicas`: the receiving end of other replicas' replica streams.

use std::sync::Arc;

use actrix_host::Lifecycle;
use actrix_identity::ActorId;
use actrix_proto::mesh::{
    ForwardBatch, ForwardEnd, Forwarded, forwarded::Content, replicas_server::Replicas,
};
use actrix_time::{Clock, UnixTime};
use futures_util::{
    StreamExt,
    future::ready,
    stream::{self, BoxStream},
};
use tonic::{Request, Response, Status, Streaming};

use crate::{
    directory::Entry,
    forwarding::{CapabilityForwarder, SignalForwarder},
    presence::Presence,
    replication::{Peer, ReplicaId, Replication},
};

/// Hands what other replicas forward to the actors that are connected here.
#[derive(Clone)]
pub(crate) struct ReplicaService {
    /// A replica that runs alone has none, and ends every replica stream at once.
    pub replication: Option<Arc<Replication>>,
    pub presence: Arc<Presence>,
    pub signals: Arc<SignalForwarder>,
    pub capabilities: Arc<CapabilityForwarder>,
    pub clock: Clock,
    pub lifecycle: Lifecycle,
}

#[tonic::async_trait]
impl Replicas for ReplicaService {
    type ForwardStream = BoxStream<'static, Result<ForwardEnd, Status>>;

    async fn forward(
        &self,
        request: Request<Streaming<ForwardBatch>>,
    ) -> Result<Response<Self::ForwardStream>, Status> {
        let receiving = self.clone().receive_batches(request.into_inner());

        // The reply is a stream without items. Polling it does the receiving, and it ends
        // with that.
        let reply = stream::once(receiving).filter_map(|()| ready(None));
        let reply = reply.take_until(self.lifecycle.closing());
        Ok(Response::new(reply.boxed()))
    }
}

impl ReplicaService {
    /// Delivers the messages of one replica stream, in order, until it ends.
    async fn receive_batches(self, mut batches: Streaming<ForwardBatch>) {
        let Some(replication) = &self.replication else {
            return;
        };

        while let Ok(Some(batch)) = batches.message().await {
            let origin = replication.find_peer(ReplicaId(batch.from_replica)).await;
            let now = self.clock.now();
            for message in batch.messages {
                self.deliver(message, origin.as_deref(), now);
            }
        }
    }

    /// Delivers one message. Any answer goes back to the replica `origin`, if that is known.
    fn deliver(&self, message: Forwarded, origin: Option<&Peer>, now: UnixTime) {
        let entry = self.find_target(&message.target);
        let target = entry.as_deref().and_then(Entry::as_local);

        match message.content {
            Some(Content::Relay(signal)) => self.signals.receive(signal, target, origin, now),
            Some(Content::Mail(envelope)) => self.capabilities.receive(envelope, target),
            // A notice is a role or a refusal, which the target has caused by a signal of its own.
            Some(Content::Notice(frame)) => {
                if let Some(target) = target {
                    target.connection.outbox.push(frame.into());
                }
            }
            None => {}
        }
    }

    /// The listed entry of the actor whose id is `text`. A broadcast has no target.
    fn find_target(&self, text: &str) -> Option<Arc<Entry>> {
        let id: ActorId = text.parse().ok()?;
        self.presence.directory().find(&id)
    }
}
