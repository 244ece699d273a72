//! A signaling WebSocket, envelope by envelope.

use std::time::Duration;

use actrix_host::Dialled;
use actrix_identity::Refusal;
use actrix_proto::{
    Message as _,
    frame::{Envelope, envelope::Flow},
};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::{
    WebSocketStream, client_async_with_config,
    tungstenite::{self, Message, protocol::WebSocketConfig},
};

use crate::{Error, Mesh, mesh::unreachable};

pub(crate) const TIMEOUT: Duration = Duration::from_secs(15);
/// The default, 128 KiB, is a lot for a process with thousands of actors.
const READ_BUFFER_BYTES: usize = 2048;

pub struct Socket {
    stream: Box<WebSocketStream<Dialled>>,
    sent: u64,
    traceparent: Option<String>,
}

fn broken(cause: impl ToString) -> Error {
    Error::Closed {
        code: 1006,
        reason: cause.to_string(),
    }
}

impl Socket {
    /// Connects, with `parameters` added to those of the signaling URL.
    pub async fn open(mesh: &Mesh, parameters: &[(String, String)]) -> Result<Self, Error> {
        let mut url = mesh.signaling.url().clone();
        if !parameters.is_empty() {
            url.query_pairs_mut().extend_pairs(parameters);
        }
        let connect = async {
            let stream = mesh
                .signaling
                .dial()
                .await
                .map_err(|error| unreachable(&mesh.signaling, error))?;
            let config = WebSocketConfig::default().read_buffer_size(READ_BUFFER_BYTES);
            match client_async_with_config(url.as_str(), stream, Some(config)).await {
                Ok((stream, _)) => Ok(Self {
                    stream: stream.into(),
                    sent: 0,
                    traceparent: mesh.traceparent.clone(),
                }),
                Err(tungstenite::Error::Http(reply)) => {
                    let message =
                        String::from_utf8_lossy(reply.body().as_deref().unwrap_or_default())
                            .trim()
                            .to_owned();
                    Err(Refusal::new(reply.status().as_u16(), message).into())
                }
                Err(error) => Err(unreachable(&mesh.signaling, error)),
            }
        };
        tokio::time::timeout(TIMEOUT, Box::pin(connect))
            .await
            .map_err(|_| Error::TimedOut)?
    }

    /// Sends `flow` in a new envelope, and gives the id that an answer will name.
    pub async fn send(&mut self, flow: Flow) -> Result<String, Error> {
        self.sent += 1;
        let (envelope_id, traceparent) = (format!("env-{}", self.sent), self.traceparent.clone());
        let envelope = Envelope {
            envelope_version: 1,
            envelope_id,
            traceparent,
            flow: Some(flow),
            ..Envelope::default()
        };
        self.send_frame(envelope.encode_to_vec().into())
            .await
            .map(|()| envelope.envelope_id)
    }

    pub async fn send_frame(&mut self, frame: Bytes) -> Result<(), Error> {
        tokio::time::timeout(TIMEOUT, self.stream.send(Message::Binary(frame)))
            .await
            .map_err(|_| Error::TimedOut)?
            .map_err(broken)
    }

    /// Waits for as long as it takes. Safe to cancel.
    pub async fn receive(&mut self) -> Result<Envelope, Error> {
        loop {
            match self
                .stream
                .next()
                .await
                .ok_or_else(|| broken("it has ended"))?
                .map_err(broken)?
            {
                Message::Binary(frame) => return Envelope::decode(frame).map_err(Error::unusable),
                Message::Close(Some(close)) => {
                    return Err(Error::Closed {
                        code: close.code.into(),
                        reason: close.reason.to_string(),
                    });
                }
                _ => {}
            }
        }
    }
}
