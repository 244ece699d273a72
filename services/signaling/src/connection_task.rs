//! The one task of a connection, which moves frames between its transport and its session.
//!
//! The task has no timer, because the sweeper watches the time for all connections. Every idle
//! connection holds the task's future, so whatever is large or rare in it is boxed.

use std::{
    future::poll_fn,
    task::{Context, Poll},
    time::Duration,
};

use actrix_identity::CloseReason;
use bytes::Bytes;
use tokio::time::timeout;

use crate::{outbox::Outbox, session::Session};

/// How long telling the client why its connection ends may take.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// What carries a connection's envelopes: a WebSocket, or a gRPC stream.
///
/// An error from any method ends the connection for that reason.
pub(crate) trait Transport: Send {
    /// Reads the next frame.
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Result<Received, CloseReason>>;

    /// Waits until [`Self::start_send`] can take a frame.
    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), CloseReason>>;

    /// Takes an encoded envelope, which may stay in a buffer until the next flush.
    fn start_send(&mut self, frame: Bytes) -> Result<(), CloseReason>;

    /// Writes out whatever is buffered.
    fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<Result<(), CloseReason>>;

    /// Tells the client why the connection ends, as far as the client still listens.
    fn close(&mut self, reason: CloseReason) -> impl Future<Output = ()> + Send;
}

/// A frame that a transport has read.
pub(crate) enum Received {
    /// The frame should hold an encoded envelope.
    Envelope(Bytes),
    /// The frame holds no envelope. It may be a WebSocket ping, which the transport answers itself.
    Other,
}

/// What the transport's write buffer may hold.
#[derive(Clone, Copy, PartialEq)]
enum WriteBuffer {
    Empty,
    /// It holds frames from the outbox, which are flushed once there is nothing left to read.
    Filled,
    /// It holds the transport's own answer to a ping. Nothing more is read until that is flushed,
    /// so a client that does not read cannot make the buffer grow.
    MustFlush,
}

/// Serves a connection until it ends, and then tells the client why.
pub(crate) async fn run(mut session: Box<Session>, transport: &mut impl Transport) {
    let connection = session.connection().clone();
    let mut buffer = WriteBuffer::Empty;

    let reason = loop {
        // The result is matched in place, so that the future keeps no second copy of it.
        match poll_fn(|context| poll_io(transport, &connection.outbox, &mut buffer, context)).await
        {
            Ok(Received::Envelope(frame)) => Box::pin(session.handle(frame)).await,
            Ok(Received::Other) => {
                buffer = WriteBuffer::MustFlush;
                session.charge_ignored_frame().await;
            }
            Err(reason) => break reason,
        }
    };

    session.record_close(reason);
    drop(session);

    // A client that does not take the reason in time goes without it.
    _ = Box::pin(timeout(CLOSE_TIMEOUT, transport.close(reason))).await;
}

/// Writes what is waiting in the outbox, and reads the next frame.
///
/// It flushes only when there is nothing left to read, so that the answers to a burst leave in one
/// system call.
fn poll_io(
    transport: &mut impl Transport,
    outbox: &Outbox,
    buffer: &mut WriteBuffer,
    context: &mut Context<'_>,
) -> Poll<Result<Received, CloseReason>> {
    loop {
        let mut frames_waiting = outbox.resume()?;

        if *buffer == WriteBuffer::MustFlush && transport.poll_flush(context)?.is_ready() {
            *buffer = WriteBuffer::Empty;
        }

        if *buffer != WriteBuffer::MustFlush {
            while frames_waiting && transport.poll_ready(context)?.is_ready() {
                match outbox.pop() {
                    Some(frame) => {
                        transport.start_send(frame)?;
                        *buffer = WriteBuffer::Filled;
                    }
                    None => frames_waiting = false,
                }
            }

            if let Poll::Ready(received) = transport.poll_receive(context) {
                return Poll::Ready(received);
            }

            if *buffer == WriteBuffer::Filled && transport.poll_flush(context)?.is_ready() {
                *buffer = WriteBuffer::Empty;
            }
        }

        // The transport is asked again because the flush may just have emptied it. In that case
        // nothing else would wake this task for the frames that are left.
        let is_blocked = *buffer == WriteBuffer::MustFlush
            || (frames_waiting && transport.poll_ready(context)?.is_pending());
        if outbox.try_sleep(context.waker(), !is_blocked) {
            return Poll::Pending;
        }
    }
}
