//! A WebSocket to signaling, which sends and receives whole envelopes.
//!
//! There are two ways to write. `send` waits until the envelope is written. `queue` does not wait,
//! and leaves the writing to `advance`, which goes on reading while the mesh is slow to read.

use std::{
    collections::VecDeque,
    future::poll_fn,
    task::{Context, Poll, ready},
    time::Duration,
};

use actrix_identity::{CloseReason, Refusal};
use actrix_proto::{
    Message as _,
    frame::{Envelope, envelope::Flow},
};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio::time::timeout;
use tokio_tungstenite::{
    WebSocketStream, client_async_with_config,
    tungstenite::{self, Message, protocol::WebSocketConfig},
};

use crate::{Error, Mesh};

/// How long the mesh may take to accept a connection, to take a message, or to answer a request.
pub(crate) const MESH_TIMEOUT: Duration = Duration::from_secs(15);
/// The size of the read buffer. The default, 128 KiB, is a lot for thousands of actors.
const READ_BUFFER_BYTES: usize = 2048;

/// A WebSocket to signaling. It knows nothing of identities, and does not match answers.
pub struct Socket {
    stream: Box<WebSocketStream<actrix_http::Stream>>,
    /// The number in the latest envelope id.
    last_envelope_number: u64,
    /// The W3C trace context that goes in every envelope, if there is one.
    traceparent: Option<String>,
    /// The frames that were queued, and that `stream` has not taken yet.
    queued_frames: VecDeque<Bytes>,
    queue_state: QueueState,
    /// Why the mesh closed the socket, once its close frame has been read.
    close_reason: Option<CloseReason>,
}

/// How far the queued frames have got.
#[derive(Clone, Copy, PartialEq, Eq)]
enum QueueState {
    /// The operating system has taken all of them.
    Written,
    Writing,
    /// Writing has failed. It is left to reading to report the end of the socket, because a close
    /// frame that gives the reason may still be waiting to be read.
    Failed,
}

impl Socket {
    /// Connects, with `parameters` added to those of the signaling URL.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the mesh refuses the handshake, [`Error::Unreachable`], or
    /// [`Error::TimedOut`].
    pub async fn open(mesh: &Mesh, parameters: &[(String, String)]) -> Result<Self, Error> {
        let mut url = mesh.signaling.url().clone();
        if !parameters.is_empty() {
            url.query_pairs_mut().extend_pairs(parameters);
        }

        // The handshake is a large future, which should not enlarge the futures of all callers.
        let handshake = Box::pin(connect(mesh, url.as_str()));
        let connected = timeout(MESH_TIMEOUT, handshake).await;
        let stream = connected.map_err(|_| Error::TimedOut)??;

        Ok(Self {
            stream,
            last_envelope_number: 0,
            traceparent: mesh.traceparent.clone(),
            queued_frames: VecDeque::new(),
            queue_state: QueueState::Written,
            close_reason: None,
        })
    }

    /// Sends `flow` in a new envelope, and gives the envelope's id, which an answer will name.
    ///
    /// # Errors
    ///
    /// As for [`Self::send_frame`].
    pub async fn send(&mut self, flow: Flow) -> Result<String, Error> {
        let envelope_id = self.next_envelope_id();
        let envelope = self.envelope(envelope_id, flow);

        self.send_frame(envelope.encode_to_vec().into()).await?;
        Ok(envelope.envelope_id)
    }

    /// Sends any bytes as one binary message.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] if the socket has ended, or [`Error::TimedOut`] if the mesh does not read.
    pub async fn send_frame(&mut self, frame: Bytes) -> Result<(), Error> {
        let write = async {
            poll_fn(|context| self.poll_write_queue(context)).await;
            self.stream.send(Message::Binary(frame)).await
        };

        match timeout(MESH_TIMEOUT, write).await {
            Ok(written) => written.map_err(Error::broken),
            Err(_) => Err(Error::TimedOut),
        }
    }

    /// Waits for the next envelope, for as long as it takes. It is safe to cancel.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] if the socket has ended, or [`Error::Unusable`] for a message that is no
    /// envelope.
    pub async fn receive(&mut self) -> Result<Envelope, Error> {
        poll_fn(|context| self.poll_receive(context)).await
    }

    /// An envelope id that this socket has not used before.
    pub(crate) fn next_envelope_id(&mut self) -> String {
        self.last_envelope_number += 1;
        format!("env-{}", self.last_envelope_number)
    }

    /// Wraps `flow` in an envelope that carries this socket's trace context.
    pub(crate) fn envelope(&self, envelope_id: String, flow: Flow) -> Envelope {
        Envelope {
            envelope_version: 1,
            envelope_id,
            traceparent: self.traceparent.clone(),
            flow: Some(flow),
            ..Envelope::default()
        }
    }

    /// Leaves `envelope` for [`Self::advance`] to write.
    ///
    /// The caller keeps the queue short, by waiting for [`Self::is_queue_written`].
    pub(crate) fn queue(&mut self, envelope: &Envelope) {
        if self.queue_state != QueueState::Failed {
            let frame = Bytes::from(envelope.encode_to_vec());
            self.queued_frames.push_back(frame);
            self.queue_state = QueueState::Writing;
        }
    }

    /// Whether the operating system has taken everything that was queued.
    pub(crate) fn is_queue_written(&self) -> bool {
        self.queue_state == QueueState::Written
    }

    /// Writes the queue and reads, both at once. It is safe to cancel.
    ///
    /// It gives an envelope when one arrives, or `None` when it has finished writing.
    pub(crate) async fn advance(&mut self) -> Result<Option<Envelope>, Error> {
        // An earlier reader may have taken the close frame, but this one needs the reason too.
        if let Some(reason) = self.close_reason {
            return Err(Error::Closed {
                code: reason.code(),
                reason: reason.reason().to_owned(),
            });
        }

        poll_fn(|context| {
            let is_writing = self.queue_state == QueueState::Writing;
            if is_writing && self.poll_write_queue(context).is_ready() {
                return Poll::Ready(Ok(None));
            }
            self.poll_receive(context).map_ok(Some)
        })
        .await
    }

    /// Writes the queued frames, if there are any, and records the outcome in `queue_state`.
    fn poll_write_queue(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if self.queue_state == QueueState::Writing {
            self.queue_state = match ready!(self.poll_flush_frames(context)) {
                Ok(()) => QueueState::Written,
                Err(_) => QueueState::Failed,
            };
        }
        Poll::Ready(())
    }

    /// Hands the queued frames to the WebSocket, and flushes it.
    fn poll_flush_frames(&mut self, context: &mut Context<'_>) -> Poll<tungstenite::Result<()>> {
        loop {
            ready!(self.stream.poll_ready_unpin(context))?;
            match self.queued_frames.pop_front() {
                Some(frame) => self.stream.start_send_unpin(Message::Binary(frame))?,
                None => return self.stream.poll_flush_unpin(context),
            }
        }
    }

    /// Reads up to the next envelope or close frame, and skips any other kind of message.
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Result<Envelope, Error>> {
        loop {
            let received = match ready!(self.stream.poll_next_unpin(context)) {
                Some(Ok(Message::Binary(frame))) => {
                    Envelope::decode(frame).map_err(Error::unusable)
                }
                Some(Ok(Message::Close(Some(close)))) => {
                    let code = u16::from(close.code);
                    let reason = close.reason.to_string();
                    self.close_reason = CloseReason::from_frame(code, &reason);
                    Err(Error::Closed { code, reason })
                }
                Some(Ok(_)) => continue,
                Some(Err(error)) => Err(Error::broken(error)),
                None => Err(Error::broken("it has ended")),
            };
            return Poll::Ready(received);
        }
    }
}

/// Connects to signaling, and does the WebSocket handshake for `url`.
async fn connect(
    mesh: &Mesh,
    url: &str,
) -> Result<Box<WebSocketStream<actrix_http::Stream>>, Error> {
    let connected = mesh.signaling.connect().await;
    let transport = connected.map_err(|error| Error::unreachable(&mesh.signaling, error))?;

    let config = WebSocketConfig::default().read_buffer_size(READ_BUFFER_BYTES);
    match client_async_with_config(url, transport, Some(config)).await {
        Ok((stream, _response)) => Ok(Box::new(stream)),
        Err(tungstenite::Error::Http(response)) => {
            let body = response.body().as_deref().unwrap_or_default();
            let message = String::from_utf8_lossy(body).trim().to_owned();
            Err(Refusal::new(response.status().as_u16(), message).into())
        }
        Err(error) => Err(Error::unreachable(&mesh.signaling, error)),
    }
}
