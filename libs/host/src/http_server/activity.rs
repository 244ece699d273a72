//! Follows what an HTTP connection is doing, in order to tell when it has been quiet for too long.
//!
//! hyper has one timer for both the wait between two requests and the reading of a request's head.
//! The first must outlast a proxy's idle connections and the second must be short, so the server
//! keeps the time itself.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use http::Version;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Instant, sleep_until},
};

/// The time allowed for a new connection's first request, and over HTTP/1.1 for the head of each
/// later one, from its first byte.
pub(super) const HEAD_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a connection that has made a request may wait before it makes the next.
#[derive(Clone, Copy)]
pub(super) struct IdleTimeouts {
    /// This counts from the end of the last response.
    pub http1: Duration,
    /// This counts from the start of the last request. `Duration::MAX` means for ever.
    pub http2: Duration,
}

/// What one connection is doing. Its stream and its service report here.
pub(super) struct Activity(Mutex<Phase>);

#[derive(Clone, Copy)]
enum Phase {
    /// No request has come yet.
    New { since: Instant },
    /// An HTTP/1.1 request is with its handler.
    Handling,
    /// An HTTP/1.1 response has begun, and the latest of its bytes were written at `since`.
    Answered { since: Instant },
    /// Some of the head of a further HTTP/1.1 request has come.
    ReadingHead { since: Instant },
    /// The connection speaks HTTP/2, whose pings are bytes that begin no request.
    Http2 { last_request: Instant },
}

/// A stream that reports its reads and writes to an [`Activity`].
pub(super) struct ObservedStream<S> {
    pub stream: S,
    pub activity: Arc<Activity>,
}

impl Activity {
    /// The activity of a connection whose time for its first request began at `since`.
    pub(super) fn new(since: Instant) -> Self {
        Self(Mutex::new(Phase::New { since }))
    }

    pub(super) fn has_had_request(&self) -> bool {
        !matches!(*self.0.lock(), Phase::New { .. })
    }

    /// Records that the whole head of a request has come.
    pub(super) fn record_request(&self, version: Version) {
        *self.0.lock() = match version {
            Version::HTTP_2 => Phase::Http2 {
                last_request: Instant::now(),
            },
            _ => Phase::Handling,
        };
    }

    /// Records that a handler has returned its response.
    pub(super) fn record_response(&self) {
        let mut phase = self.0.lock();
        if let Phase::Handling = *phase {
            let since = Instant::now();
            *phase = Phase::Answered { since };
        }
    }

    fn record_read(&self) {
        let mut phase = self.0.lock();
        if let Phase::Answered { .. } = *phase {
            let since = Instant::now();
            *phase = Phase::ReadingHead { since };
        }
    }

    fn record_write(&self) {
        if let Phase::Answered { since } = &mut *self.0.lock() {
            *since = Instant::now();
        }
    }

    /// Returns when the connection has stayed in one phase for longer than that phase allows.
    pub(super) async fn wait_until_overdue(&self, idle: &IdleTimeouts) {
        // A phase that begins during a sleep cannot be over sooner than this, so nothing has to
        // interrupt the sleep.
        let longest_sleep = HEAD_TIMEOUT.min(idle.http1).min(idle.http2);
        loop {
            let now = Instant::now();
            let wake_at = match self.deadline(idle) {
                Some(deadline) if deadline <= now => return,
                Some(deadline) => deadline.min(now + longest_sleep),
                None => now + longest_sleep,
            };
            sleep_until(wake_at).await;
        }
    }

    /// When the present phase must be over, if it has a limit.
    fn deadline(&self, idle: &IdleTimeouts) -> Option<Instant> {
        match *self.0.lock() {
            Phase::New { since } | Phase::ReadingHead { since } => Some(since + HEAD_TIMEOUT),
            Phase::Handling => None,
            Phase::Answered { since } => since.checked_add(idle.http1),
            Phase::Http2 { last_request } => last_request.checked_add(idle.http2),
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ObservedStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let outcome = ready!(Pin::new(&mut self.stream).poll_read(context, buffer));
        self.activity.record_read();
        Poll::Ready(outcome)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ObservedStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = ready!(Pin::new(&mut self.stream).poll_write(context, bytes));
        self.activity.record_write();
        Poll::Ready(outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = ready!(Pin::new(&mut self.stream).poll_write_vectored(context, slices));
        self.activity.record_write();
        Poll::Ready(outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
