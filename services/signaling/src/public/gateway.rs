//! `actrix.v1.Gateway`: the signed generation over gRPC, through the same sessions as the WebSocket.

use std::{
    net::IpAddr,
    sync::Arc,
    task::{Context, Poll, ready},
};

use actrix_identity::Refusal;
use actrix_proto::{
    Message,
    actr::{RegisterRequest, RegisterResponse, RenewCredentialRequest, RenewCredentialResponse},
    mesh::gateway_server::Gateway,
    signaling::SignalingEnvelope,
};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, stream::Fuse};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::PollSender;
use tonic::{Code, Request, Response, Status, Streaming};

use super::header;
use crate::{
    Hub,
    connection::{self, Transport},
    issuer::{registration_refused, renewal_refused},
    limits::Slots,
    link::Link,
    metrics::count_refusal,
    outbox::Close,
    session::Session,
};

const QUERY_HEADER: &str = "x-actrix-query";

type Outgoing = Result<SignalingEnvelope, Status>;

pub(super) struct Service(pub Arc<Hub>);

impl Service {
    fn caller<T>(&self, request: &Request<T>) -> IpAddr {
        self.0
            .client_address(request.extensions(), request.metadata().as_ref())
    }
}

pub(super) fn status(refusal: Refusal) -> Status {
    count_refusal(&refusal);
    let code = match refusal.code {
        400 => Code::InvalidArgument,
        401 => Code::Unauthenticated,
        403 => Code::PermissionDenied,
        429 => Code::ResourceExhausted,
        _ => Code::Unavailable,
    };
    Status::new(code, refusal.message)
}

#[tonic::async_trait]
impl Gateway for Service {
    type SignalStream = ReceiverStream<Outgoing>;

    async fn register(
        &self,
        request: Request<RegisterRequest>,
    ) -> Result<Response<RegisterResponse>, Status> {
        if let Err(refusal) = self.0.limiters.request(self.caller(&request)) {
            return Ok(registration_refused(refusal).into());
        }
        let secret = header(
            request.metadata().as_ref(),
            actrix_proto::REALM_SECRET_HEADER,
        )
        .to_owned();
        Ok(self
            .0
            .register_signed(request.into_inner(), &secret)
            .await
            .into())
    }

    async fn renew(
        &self,
        request: Request<RenewCredentialRequest>,
    ) -> Result<Response<RenewCredentialResponse>, Status> {
        if let Err(refusal) = self.0.limiters.request(self.caller(&request)) {
            return Ok(renewal_refused(refusal).into());
        }
        Ok(self.0.renew_signed(request.into_inner()).await.into())
    }

    async fn signal(
        &self,
        request: Request<Streaming<SignalingEnvelope>>,
    ) -> Result<Response<Self::SignalStream>, Status> {
        let (from, query) = (
            self.caller(&request),
            header(request.metadata().as_ref(), QUERY_HEADER).to_owned(),
        );
        let session = Session::open(&self.0, from, &query).await.map_err(status)?;
        // The outbox is the queue; this only hands frames over.
        let (sender, receiver) = mpsc::channel(1);
        let (incoming, link) = (request.into_inner().fuse(), session.link.clone());
        let slot = (!link.is_proven())
            .then(|| self.0.limiters.upload(from))
            .transpose()
            .map_err(status)?;
        let mut streams = Streams {
            incoming,
            outgoing: PollSender::new(sender),
            link,
            slot,
            unreadable: None,
        };
        self.0
            .lifecycle
            .hold(async move { connection::run(session, &mut streams).await });
        Ok(Response::new(ReceiverStream::new(receiver)))
    }
}

struct Streams {
    incoming: Fuse<Streaming<SignalingEnvelope>>,
    outgoing: PollSender<Outgoing>,
    link: Arc<Link>,
    /// tonic gathers a message of any size out of sight, so a stranger's stream counts as an upload.
    slot: Option<Slots>,
    /// Why tonic gave the stream up, which it does at the first message that does not decode.
    unreadable: Option<Status>,
}

impl Transport for Streams {
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Bytes>, Close>> {
        self.slot.take_if(|_| self.link.is_proven());
        let next = if self.unreadable.is_some() {
            None
        } else {
            ready!(self.incoming.poll_next_unpin(context))
        };
        Poll::Ready(match next {
            Some(Ok(envelope)) => Ok(Some(envelope.encode_to_vec().into())),
            Some(Err(status)) if status.code() == Code::OutOfRange => Err(Close::Oversized),
            // A client that has finished sending, or has sent garbage, still gets its answers.
            end => {
                self.unreadable = self.unreadable.take().or(end.and_then(Result::err));
                if self.link.outbox.resume()? {
                    return Poll::Pending;
                }
                Err(Close::ByClient)
            }
        })
    }

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Close>> {
        self.outgoing
            .poll_reserve(context)
            .map_err(|_| Close::ByClient)
    }

    fn start_send(&mut self, frame: Bytes) -> Result<(), Close> {
        // Relays are forwarded unread, so a peer's may be garbage. That must not end this actor's stream.
        let Ok(envelope) = SignalingEnvelope::decode(frame) else {
            return Ok(());
        };
        self.outgoing
            .send_item(Ok(envelope))
            .map_err(|_| Close::ByClient)
    }

    fn poll_flush(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Close>> {
        Poll::Ready(Ok(()))
    }

    async fn goodbye(&mut self, why: Close) {
        let status = match (why, &self.unreadable) {
            (Close::ByClient, None) => return,
            (Close::ByClient, Some(cause)) => {
                Status::invalid_argument(format!("envelope: {}", cause.message()))
            }
            (Close::Shutdown, _) => Status::unavailable(why.describe().1),
            _ => Status::aborted(why.describe().1),
        };
        _ = self.outgoing.send(Err(status)).await;
    }
}
