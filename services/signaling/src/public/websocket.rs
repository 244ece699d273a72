//! The WebSocket transport.
//!
//! It takes the bare socket back from hyper, whose buffers an idle actor would otherwise keep.

use std::{
    io::ErrorKind,
    sync::Arc,
    task::{Context, Poll},
};

use actrix_host::upgraded_stream;
use actrix_identity::CloseReason;
use axum::{
    extract::{Request, State},
    response::Response,
};
use bytes::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt};
use hyper::upgrade::OnUpgrade;
use tokio::io::{AsyncWriteExt, copy, sink};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error, Message,
        protocol::{CloseFrame, Role, WebSocketConfig},
    },
};
use tracing::Instrument;

use super::{
    exchange::{PLAIN_TEXT, request_span, respond},
    handshake::switching_response,
    meter::{MeteredStream, Uploader},
    proxies::TrustedProxies,
};
use crate::{
    connection_task::{self, Received, Transport},
    limits::MAX_MESSAGE_BYTES,
    metrics::count_refusal,
    parts::Parts,
    session::Session,
};

/// The read buffer holds a ping or an ICE candidate whole, and a larger message makes it grow.
/// tungstenite's default would be 128 KiB for each connection.
const READ_BUFFER_BYTES: usize = 1024;
/// Answers are gathered up to this size before they are written.
const WRITE_BUFFER_BYTES: usize = 4096;

/// What the route of the WebSocket needs in order to open sessions.
pub(super) struct WebSocketEndpoint {
    pub parts: Arc<Parts>,
    pub proxies: Arc<TrustedProxies>,
}

/// Opens a session, switches to the WebSocket protocol, and starts the connection's task.
///
/// A refusal is an HTTP response, because a socket that is accepted and then closed makes the SDKs
/// reconnect without a pause.
pub(super) async fn upgrade(
    State(endpoint): State<Arc<WebSocketEndpoint>>,
    mut request: Request,
) -> Response {
    let switch_protocols = match switching_response(&request) {
        Ok(response) => response,
        Err(error) => return error.response(),
    };

    let parts = &endpoint.parts;
    let address = endpoint
        .proxies
        .client_address(request.extensions(), request.headers());
    let query = request.uri().query().unwrap_or("").to_owned();
    let span = request_span("connect", request.headers());
    let session = match Session::open(parts, address, &query).instrument(span).await {
        Ok(session) => session,
        Err(refusal) => {
            count_refusal(&refusal);
            return respond(refusal.code, PLAIN_TEXT, format!("{}\n", refusal.message));
        }
    };

    let uploader = Uploader {
        limiters: parts.limiters.clone(),
        connection: session.connection().clone(),
        address,
    };
    // This is boxed, so that the connection's task does not keep room for it for ever.
    let accepting = Box::pin(accept(hyper::upgrade::on(&mut request), uploader));
    parts.lifecycle.hold(async move {
        if let Some(mut socket) = accepting.await {
            connection_task::run(session, &mut *socket).await;
        }
    });
    switch_protocols
}

/// Waits for hyper to hand the socket over. Returns `None` if the client has gone, or if what it
/// has sent already is refused.
async fn accept(upgrade: OnUpgrade, uploader: Uploader) -> Option<Box<WebSocket>> {
    let upgraded = upgraded_stream(upgrade).await?;
    let already_read = upgraded.already_read;

    let mut stream = MeteredStream::new(upgraded.stream, uploader);
    stream.admit(&already_read).ok()?;
    Some(Box::new(WebSocket::new(stream, already_read.to_vec())))
}

/// An actor's WebSocket, whose buffers are replaced by small ones after a large message.
struct WebSocket {
    /// This is `None` only while the buffers are being replaced.
    stream: Option<WebSocketStream<MeteredStream>>,
}

impl WebSocket {
    fn new(stream: MeteredStream, already_read: Vec<u8>) -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER_BYTES)
            .write_buffer_size(WRITE_BUFFER_BYTES)
            .max_message_size(Some(MAX_MESSAGE_BYTES))
            .max_frame_size(Some(MAX_MESSAGE_BYTES));

        // This future does no I/O, so it is ready at once.
        let building =
            WebSocketStream::from_partially_read(stream, already_read, Role::Server, Some(config));
        Self {
            stream: building.now_or_never(),
        }
    }

    fn stream(&mut self) -> Result<&mut WebSocketStream<MeteredStream>, CloseReason> {
        self.stream.as_mut().ok_or(CloseReason::ByClient)
    }

    /// Starts afresh with small buffers. Whatever the old ones hold is lost.
    fn shrink_buffers(&mut self) -> Result<(), CloseReason> {
        let old = self.stream.take().ok_or(CloseReason::ByClient)?;
        let mut metered = old.into_inner();
        metered.reset();
        *self = Self::new(metered, Vec::new());
        Ok(())
    }
}

/// The reason for which a connection is closed after an error of its WebSocket.
fn close_reason(error: Error) -> CloseReason {
    match error {
        Error::Capacity(_) => CloseReason::Oversized,
        // This is how the metered stream reports that no upload slot is free.
        Error::Io(error) if error.kind() == ErrorKind::QuotaExceeded => CloseReason::Crowded,
        _ => CloseReason::ByClient,
    }
}

impl Transport for WebSocket {
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Result<Received, CloseReason>> {
        if let Poll::Ready(message) = self.stream()?.poll_next_unpin(context) {
            return Poll::Ready(match message {
                Some(Ok(Message::Binary(frame))) => Ok(Received::Envelope(frame)),
                Some(Ok(Message::Close(_))) | None => Err(CloseReason::ByClient),
                Some(Ok(_)) => Ok(Received::Other),
                Some(Err(error)) => Err(close_reason(error)),
            });
        }

        // With nothing left to read or to write, the buffers are empty, so new ones lose nothing.
        if self.stream()?.get_ref().should_shrink_buffers() && self.poll_flush(context)?.is_ready()
        {
            self.shrink_buffers()?;
            // The new stream is polled, so that it is the one that wakes the task.
            return self.poll_receive(context);
        }
        Poll::Pending
    }

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), CloseReason>> {
        let stream = self.stream()?;
        stream.poll_ready_unpin(context).map_err(close_reason)
    }

    fn start_send(&mut self, frame: Bytes) -> Result<(), CloseReason> {
        let message = Message::Binary(frame);
        let stream = self.stream()?;
        stream.start_send_unpin(message).map_err(close_reason)
    }

    fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<Result<(), CloseReason>> {
        let stream = self.stream()?;
        stream.poll_flush_unpin(context).map_err(close_reason)
    }

    async fn close(&mut self, close: CloseReason) {
        let Ok(websocket) = self.stream() else {
            return;
        };

        // Any of these steps fails if the client has gone, and then there is nobody to tell.
        let frame = CloseFrame {
            code: close.code().into(),
            reason: close.reason().into(),
        };
        _ = websocket.close(Some(frame)).await;
        _ = websocket.flush().await;

        let socket = &mut websocket.get_mut().socket;
        _ = socket.shutdown().await;
        // Closing with unread bytes would reset the connection, and the client could lose
        // the reason.
        _ = copy(socket, &mut sink()).await;
    }
}
