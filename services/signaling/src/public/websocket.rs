//! The WebSocket transport. It takes the bare socket back from hyper, whose buffers an idle actor would otherwise keep.

use std::{
    io::ErrorKind,
    net::IpAddr,
    sync::Arc,
    task::{Context, Poll},
};

use actrix_host::Stream;
use axum::{
    body::Body,
    extract::{Request, State},
    response::Response,
};
use bytes::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt};
use hyper::upgrade::OnUpgrade;
use hyper_util::{rt::TokioIo, server::conn::auto::upgrade::downcast};
use tokio::io::{AsyncWriteExt, copy, sink};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error, Message,
        handshake::server::create_response_with_body,
        protocol::{CloseFrame, Role, WebSocketConfig},
    },
};
use tracing::Instrument;

use super::{http::respond, meter::Metered, span};
use crate::{
    Hub,
    connection::{self, Transport},
    limits::MAX_MESSAGE_BYTES,
    link::Link,
    metrics::count_refusal,
    outbox::Close,
    session::Session,
};

/// Holds a ping or an ICE candidate whole; a larger message grows it. The default is 128 KiB per connection.
const READ_BUFFER_BYTES: usize = 1024;
/// Answers are gathered up to this before they are written.
const WRITE_BUFFER_BYTES: usize = 4096;

/// Refuses at the HTTP level: a socket that is accepted and then closed makes the SDKs reconnect without a pause.
pub(super) async fn upgrade(State(hub): State<Arc<Hub>>, mut request: Request) -> Response {
    let switch = match create_response_with_body(&request, Body::empty) {
        Ok(switch) => switch,
        Err(error) => {
            return respond(
                400,
                "text/plain; charset=utf-8",
                format!("this path takes a WebSocket: {error}\n"),
            );
        }
    };
    let (from, query) = (
        hub.client_address(request.extensions(), request.headers()),
        request.uri().query().unwrap_or("").to_owned(),
    );
    let session = match Session::open(&hub, from, &query)
        .instrument(span("connect", request.headers()))
        .await
    {
        Ok(session) => session,
        Err(refusal) => {
            count_refusal(&refusal);
            return respond(
                refusal.code,
                "text/plain; charset=utf-8",
                format!("{}\n", refusal.message),
            );
        }
    };
    let owner = (hub.clone(), session.link.clone(), from);
    let upgraded = Box::pin(accept(hyper::upgrade::on(&mut request), owner));
    hub.lifecycle.hold(async move {
        if let Some(mut socket) = upgraded.await {
            connection::run(session, &mut *socket).await;
        }
    });
    switch
}

async fn accept(upgrade: OnUpgrade, owner: (Arc<Hub>, Arc<Link>, IpAddr)) -> Option<Box<Socket>> {
    let parts = downcast::<TokioIo<Stream>>(upgrade.await.ok()?).ok()?;
    let mut stream = Metered::new(parts.io.into_inner(), owner);
    stream.admit(&parts.read_buf).ok()?;
    Some(Box::new(Socket::new(stream, parts.read_buf.to_vec())))
}

/// `None` only while it is made anew.
struct Socket(Option<WebSocketStream<Metered>>);

impl Socket {
    fn new(stream: Metered, read_already: Vec<u8>) -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER_BYTES)
            .write_buffer_size(WRITE_BUFFER_BYTES)
            .max_message_size(Some(MAX_MESSAGE_BYTES))
            .max_frame_size(Some(MAX_MESSAGE_BYTES));
        // It does no I/O, so it is ready at once.
        Self(
            WebSocketStream::from_partially_read(stream, read_already, Role::Server, Some(config))
                .now_or_never(),
        )
    }

    fn stream(&mut self) -> Result<&mut WebSocketStream<Metered>, Close> {
        self.0.as_mut().ok_or(Close::ByClient)
    }
}

fn ended(error: Error) -> Close {
    match error {
        Error::Capacity(_) => Close::Oversized,
        Error::Io(error) if error.kind() == ErrorKind::QuotaExceeded => Close::Crowded,
        _ => Close::ByClient,
    }
}

impl Transport for Socket {
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Bytes>, Close>> {
        let received = self.stream()?.poll_next_unpin(context);
        // With nothing left to read or write, the buffers are empty, and new ones lose nothing.
        if received.is_pending()
            && self.stream()?.get_ref().can_shrink()
            && self.poll_flush(context)?.is_ready()
        {
            *self = Self::new(
                self.0.take().ok_or(Close::ByClient)?.into_inner().shrunk(),
                Vec::new(),
            );
            return self.poll_receive(context);
        }
        received.map(
            |message| match message.ok_or(Close::ByClient)?.map_err(ended)? {
                Message::Binary(frame) => Ok(Some(frame)),
                Message::Close(_) => Err(Close::ByClient),
                _ => Ok(None),
            },
        )
    }

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Close>> {
        self.stream()?.poll_ready_unpin(context).map_err(ended)
    }

    fn start_send(&mut self, frame: Bytes) -> Result<(), Close> {
        self.stream()?
            .start_send_unpin(Message::Binary(frame))
            .map_err(ended)
    }

    fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Close>> {
        self.stream()?.poll_flush_unpin(context).map_err(ended)
    }

    async fn goodbye(&mut self, why: Close) {
        let (Ok(socket), (code, reason)) = (self.stream(), why.describe()) else {
            return;
        };
        _ = socket
            .close(Some(CloseFrame {
                code: code.into(),
                reason: reason.into(),
            }))
            .await;
        _ = socket.flush().await;
        let stream = &mut socket.get_mut().stream;
        _ = stream.shutdown().await;
        // Closing with unread bytes would reset the connection, and the client could lose the reason.
        _ = copy(stream, &mut sink()).await;
    }
}
