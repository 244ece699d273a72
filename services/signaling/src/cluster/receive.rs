//! `actrix.v1.Replicas`: what other replicas send for the actors here.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use actrix_identity::{ActorId, RealmId};
use actrix_proto::mesh::{
    ForwardBatch, ForwardEnd, Forwarded, forwarded::Content, replicas_server::Replicas,
};
use bytes::Bytes;
use futures_util::{StreamExt, future::ready, stream, stream::BoxStream};
use tonic::{Request, Response, Status, Streaming};

use super::Peer;
use crate::{
    Hub, envelope,
    relay::{Parcel, unreachable},
};

pub(crate) struct Receiver(pub Arc<Hub>);

#[tonic::async_trait]
impl Replicas for Receiver {
    type ForwardStream = BoxStream<'static, Result<ForwardEnd, Status>>;

    async fn forward(
        &self,
        request: Request<Streaming<ForwardBatch>>,
    ) -> Result<Response<Self::ForwardStream>, Status> {
        let (hub, mut batches) = (self.0.clone(), request.into_inner());
        let receiving = async move {
            let Some(cluster) = &hub.cluster else { return };
            while let Ok(Some(batch)) = batches.message().await {
                let from = hub
                    .look(|_| {
                        cluster
                            .peers
                            .get(&batch.from_replica)
                            .map(|peer| peer.clone())
                    })
                    .await;
                let now = hub.clock.unix();
                batch
                    .messages
                    .into_iter()
                    .for_each(|message| _ = hub.receive(message, from.as_deref(), now));
            }
        };
        Ok(Response::new(
            stream::once(receiving)
                .filter_map(|()| ready(None))
                .take_until(self.0.lifecycle.closing())
                .boxed(),
        ))
    }
}

impl Hub {
    fn receive(&self, message: Forwarded, from: Option<&Peer>, now: u64) -> Option<()> {
        let target = message
            .target
            .parse::<ActorId>()
            .ok()
            .and_then(|id| self.directory.find(&id));
        let target = target
            .as_ref()
            .and_then(|entry| Some((&**entry, &**entry.link()?)));
        let relay = match message.content? {
            Content::Relay(relay) => relay,
            Content::Notice(frame) => {
                return target.map(|(_, link)| link.outbox.push(frame.into()));
            }
            Content::Mail(mail) if mail.topic.is_empty() => {
                return target
                    .filter(|(_, link)| link.takes_mail.load(Relaxed))
                    .map(|(_, link)| _ = link.outbox.offer(mail.frame.into()));
            }
            Content::Mail(mail) => {
                self.broadcast(RealmId(mail.realm_id), mail.topic, &mail.frame.into());
                return Some(());
            }
        };
        let _span = relay.traceparent.as_deref().map(|parent| {
            let span =
                tracing::info_span!(parent: None, "deliver relay", otel.kind = "consumer", service = "signaling");
            actrix_telemetry::continue_trace(&span, Some(parent), None);
            span.entered()
        });
        let sender: ActorId = relay.sender.parse().ok()?;
        let tell_sender = |frame: Bytes| {
            from.map(|peer| {
                peer.send(Forwarded {
                    target: relay.sender.clone(),
                    content: Some(Content::Notice(frame.into())),
                })
            });
        };
        let parcel = Parcel {
            sender: &sender,
            admits_target: relay.admits_target,
            in_conversation: relay.in_conversation,
            answers_only: relay.answers_only,
            frame: relay.frame.map(Into::into),
        };
        let refusal = target
            .ok_or_else(unreachable)
            .and_then(|target| self.deliver(parcel, target, now, tell_sender))
            .err()?;
        tell_sender(envelope::reply(
            sender.encode().into(),
            envelope::refusal(refusal),
            Some(relay.envelope_id),
            now,
        ));
        Some(())
    }
}
