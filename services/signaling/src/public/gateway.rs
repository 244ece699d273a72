//! The gRPC service `actrix.v1.Gateway`, which serves the signed SDK generation over gRPC.
//!
//! A signaling stream is served by the same kind of session as a WebSocket.

use std::{
    net::IpAddr,
    sync::Arc,
    task::{Context, Poll, ready},
};

use actrix_identity::{CloseReason, Refusal};
use actrix_proto::{
    Message, REALM_SECRET_HEADER,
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

use super::{exchange::header, proxies::TrustedProxies};
use crate::{
    connection::Connection,
    connection_task::{self, Received, Transport},
    limits::Permit,
    metrics::count_refusal,
    parts::Parts,
    registration_wire::{registration_refused, renewal_refused},
    session::Session,
};

/// The metadata in which a client sends what a WebSocket has in the query of its URL.
const QUERY_HEADER: &str = "x-actrix-query";

/// An item of the stream to the client. An error ends the stream.
type Outgoing = Result<SignalingEnvelope, Status>;

/// Registers and renews actors, and opens their signaling streams.
pub(super) struct GatewayService {
    pub parts: Arc<Parts>,
    pub proxies: Arc<TrustedProxies>,
}

/// The gRPC status that stands for a refusal. The refusal is counted in the metrics.
pub(super) fn refusal_status(refusal: Refusal) -> Status {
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

impl GatewayService {
    fn client_address<T>(&self, request: &Request<T>) -> IpAddr {
        let headers = request.metadata().as_ref();
        self.proxies.client_address(request.extensions(), headers)
    }
}

#[tonic::async_trait]
impl Gateway for GatewayService {
    type SignalStream = ReceiverStream<Outgoing>;

    async fn register(
        &self,
        request: Request<RegisterRequest>,
    ) -> Result<Response<RegisterResponse>, Status> {
        let client = self.client_address(&request);
        if let Err(refusal) = self.parts.limiters.charge_request(client) {
            return Ok(Response::new(registration_refused(refusal)));
        }

        let realm_secret = header(request.metadata().as_ref(), REALM_SECRET_HEADER).to_owned();
        let request = request.into_inner();
        let outcome = self.parts.ais.register_signed(request, &realm_secret).await;
        Ok(Response::new(outcome.unwrap_or_else(registration_refused)))
    }

    async fn renew(
        &self,
        request: Request<RenewCredentialRequest>,
    ) -> Result<Response<RenewCredentialResponse>, Status> {
        let client = self.client_address(&request);
        if let Err(refusal) = self.parts.limiters.charge_request(client) {
            return Ok(Response::new(renewal_refused(refusal)));
        }

        let outcome = self.parts.ais.renew_signed(request.into_inner()).await;
        Ok(Response::new(outcome.unwrap_or_else(renewal_refused)))
    }

    async fn signal(
        &self,
        request: Request<Streaming<SignalingEnvelope>>,
    ) -> Result<Response<Self::SignalStream>, Status> {
        let client = self.client_address(&request);
        let query = header(request.metadata().as_ref(), QUERY_HEADER).to_owned();
        let session = Session::open(&self.parts, client, &query)
            .await
            .map_err(refusal_status)?;

        let connection = session.connection().clone();
        let upload = if connection.is_authenticated() {
            None
        } else {
            let admitted = self.parts.limiters.admit_upload(client);
            Some(admitted.map_err(refusal_status)?)
        };

        // The connection's outbox is the queue, so this channel only hands frames over.
        let (sender, receiver) = mpsc::channel(1);
        let mut transport = GrpcTransport {
            incoming: request.into_inner().fuse(),
            outgoing: PollSender::new(sender),
            connection,
            upload,
            read_failure: None,
        };
        self.parts
            .lifecycle
            .hold(async move { connection_task::run(session, &mut transport).await });

        Ok(Response::new(ReceiverStream::new(receiver)))
    }
}

/// The two directions of one `Signal` call.
struct GrpcTransport {
    incoming: Fuse<Streaming<SignalingEnvelope>>,
    outgoing: PollSender<Outgoing>,
    connection: Arc<Connection>,
    /// tonic gathers a message of any size where it cannot be metered, so the stream holds an
    /// upload slot until it has authenticated.
    upload: Option<Permit>,
    /// Why tonic has given the stream up, which it does at the first message that does not decode.
    read_failure: Option<Status>,
}

impl Transport for GrpcTransport {
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Result<Received, CloseReason>> {
        if self.upload.is_some() && self.connection.is_authenticated() {
            self.upload = None;
        }

        if self.read_failure.is_none() {
            match ready!(self.incoming.poll_next_unpin(context)) {
                Some(Ok(envelope)) => {
                    let frame = envelope.encode_to_vec().into();
                    return Poll::Ready(Ok(Received::Envelope(frame)));
                }
                Some(Err(status)) if status.code() == Code::OutOfRange => {
                    return Poll::Ready(Err(CloseReason::Oversized));
                }
                Some(Err(status)) => self.read_failure = Some(status),
                None => {}
            }
        }

        // A client that has finished sending, or has sent garbage, still gets its answers.
        let frames_waiting = self.connection.outbox.resume()?;
        if frames_waiting {
            return Poll::Pending;
        }
        Poll::Ready(Err(CloseReason::ByClient))
    }

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), CloseReason>> {
        self.outgoing
            .poll_reserve(context)
            .map_err(|_| CloseReason::ByClient)
    }

    fn start_send(&mut self, frame: Bytes) -> Result<(), CloseReason> {
        // Signals are forwarded unread, so another actor's may be garbage. That must not end this
        // actor's stream.
        let Ok(envelope) = SignalingEnvelope::decode(frame) else {
            return Ok(());
        };
        self.outgoing
            .send_item(Ok(envelope))
            .map_err(|_| CloseReason::ByClient)
    }

    fn poll_flush(&mut self, _: &mut Context<'_>) -> Poll<Result<(), CloseReason>> {
        Poll::Ready(Ok(()))
    }

    async fn close(&mut self, close: CloseReason) {
        let status = match close {
            CloseReason::ByClient => match &self.read_failure {
                Some(failure) => {
                    Status::invalid_argument(format!("envelope: {}", failure.message()))
                }
                None => return,
            },
            CloseReason::Shutdown => Status::unavailable(close.reason()),
            _ => Status::aborted(close.reason()),
        };
        // The client may have gone already.
        _ = self.outgoing.send(Err(status)).await;
    }
}
