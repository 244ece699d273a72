//! The one task of a connection. It has no timer: the sweeper watches the time for all of them.

use std::{
    future::poll_fn,
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;

use crate::{
    metrics::CLOSED,
    outbox::{Close, Outbox},
    session::Session,
};

const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);

/// What carries envelopes: a WebSocket, or a gRPC stream.
pub(crate) trait Transport: Send {
    /// `None` is a frame that holds no envelope.
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Bytes>, Close>>;
    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Close>>;
    fn start_send(&mut self, frame: Bytes) -> Result<(), Close>;
    fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Close>>;
    fn goodbye(&mut self, why: Close) -> impl Future<Output = ()> + Send;
}

#[derive(Clone, Copy, PartialEq)]
enum Written {
    Flushed,
    Buffered,
    /// Nothing more is read until it is out, so a client that does not read cannot make it grow.
    Overdue,
}

pub(crate) async fn run(mut session: Box<Session>, transport: &mut impl Transport) {
    let (link, mut written) = (session.link.clone(), Written::Flushed);
    let why = loop {
        match poll_fn(|context| poll_turn(transport, &link.outbox, &mut written, context)).await {
            // Boxed, so that an idle connection does not hold the room that handling a message needs.
            Ok(Some(frame)) => Box::pin(session.handle(frame)).await,
            Ok(None) => {
                // The transport answers a ping by itself.
                written = Written::Overdue;
                session.idle().await;
            }
            Err(why) => break why,
        }
    };
    let (_, reason) = why.describe();
    session.tap(|| ("connection", "closed", reason.to_owned()));
    CLOSED.get_or_create(&[("reason", reason)]).inc();
    drop(session);
    _ = Box::pin(tokio::time::timeout(
        GOODBYE_TIMEOUT,
        transport.goodbye(why),
    ))
    .await;
}

/// Writes what is waiting and reads the next frame. It flushes only when there is nothing left to read, so that the
/// answers to a burst leave in one system call.
fn poll_turn(
    transport: &mut impl Transport,
    outbox: &Outbox,
    written: &mut Written,
    context: &mut Context<'_>,
) -> Poll<Result<Option<Bytes>, Close>> {
    loop {
        let mut waiting = outbox.resume()?;
        if *written == Written::Overdue && transport.poll_flush(context)?.is_ready() {
            *written = Written::Flushed;
        }
        if *written != Written::Overdue {
            while waiting && transport.poll_ready(context)?.is_ready() {
                match outbox.pop() {
                    Some(frame) => {
                        *written = transport.start_send(frame).map(|()| Written::Buffered)?
                    }
                    None => waiting = false,
                }
            }
            if let Poll::Ready(received) = transport.poll_receive(context) {
                return Poll::Ready(received);
            }
            if *written == Written::Buffered && transport.poll_flush(context)?.is_ready() {
                *written = Written::Flushed;
            }
        }
        // If the flush has just emptied the transport, nothing else would wake this task for the frames left.
        let blocked = *written == Written::Overdue
            || (waiting && transport.poll_ready(context)?.is_pending());
        if outbox.sleep(context.waker(), !blocked) {
            return Poll::Pending;
        }
    }
}
