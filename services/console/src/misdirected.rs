//! Tells clients of signaling that have come to the console where to go instead.
//!
//! The `actr` tool comes here unless it is configured, because its default port is the console's.
//! Each answer has the one form that the tool shows to its user on that route.

use std::{sync::Arc, time::Duration};

use actrix_host::Lifecycle;
use actrix_proto::{
    Message as _,
    actr::{ErrorResponse, RegisterResponse, register_response},
    frame::{Envelope, envelope::Flow},
    timestamp,
};
use actrix_rpc::Member;
use actrix_time::Clock;
use axum::{
    Router,
    body::{Body, Bytes},
    extract::{Request, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::any,
};
use futures_util::{SinkExt, StreamExt};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::{sync::Semaphore, time::timeout};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Message,
        handshake::server::create_response_with_body,
        protocol::{Role, WebSocketConfig},
    },
};
use url::Url;

use crate::reply::refuse;

/// The most WebSockets that are open at once. A further one gets an HTTP refusal.
const MAX_SOCKETS: usize = 32;
/// How long a WebSocket stays open. Closing it at once would make an SDK reconnect without a pause.
const SOCKET_TIMEOUT: Duration = Duration::from_secs(60);
/// The largest message that is read from a WebSocket.
const MAX_MESSAGE_BYTES: usize = 64 * 1024;

/// The least time between two warnings in the log.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// What stands for the public URLs if the console has not been told them.
const UNKNOWN_URLS: &str = "ws://HOST:PORT/signaling/ws and http://HOST:PORT/ais, \
    where PORT is 8080 unless the operator has changed it";

/// What the routes share.
struct Directions {
    /// The sentences that say where to go.
    text: String,
    sockets: Arc<Semaphore>,
    /// The reading of the monotonic clock before which no further warning is logged.
    next_warning_at: Mutex<Duration>,
    clock: Clock,
    lifecycle: Lifecycle,
}

/// The routes of signaling's public port, which is at `signaling_url` if that is known.
pub(crate) fn routes(signaling_url: Option<&str>, member: &Member) -> Router {
    let directions = Directions {
        text: directions_to(signaling_url),
        sockets: Arc::new(Semaphore::new(MAX_SOCKETS)),
        next_warning_at: Mutex::default(),
        clock: member.clock.clone(),
        lifecycle: member.lifecycle.clone(),
    };

    Router::new()
        .route("/ais/register", any(refuse_registration))
        .route("/ais/reissue", any(refuse_registration))
        .route("/signaling/ws", any(refuse_socket))
        .route("/signaling/{*rest}", any(refuse_request))
        .route("/ais/{*rest}", any(refuse_request))
        .route("/mfr/{*rest}", any(refuse_request))
        .route("/health", any(refuse_request))
        .with_state(Arc::new(directions))
}

/// Says where the public port is, in terms of the `actr` tool's settings.
fn directions_to(signaling_url: Option<&str>) -> String {
    let urls = match signaling_url.and_then(without_credentials) {
        Some(url) => {
            let base = url.trim_end_matches("/signaling/ws");
            format!("{url} and {}/ais", base.replacen("ws", "http", 1))
        }
        None => UNKNOWN_URLS.to_owned(),
    };
    format!(
        "this is the port of the Actrix Mesh console, which serves no actors. Use {urls}. \
         In the actr tool these are network.signaling_url and network.ais_endpoint \
         (see `actr config set`); `actr registry publish` takes the second as --endpoint"
    )
}

/// A URL without its user, password and query, which could hold a secret.
fn without_credentials(text: &str) -> Option<String> {
    let url = Url::parse(text).ok()?;
    let origin = url.origin().ascii_serialization();
    Some(format!("{origin}{}", url.path().trim_end_matches('/')))
}

impl Directions {
    /// Puts the directions into the log too, because `actr deps install` hides every refusal.
    fn warn(&self) {
        let now = self.clock.monotonic();
        let mut next_warning_at = self.next_warning_at.lock();
        if now >= *next_warning_at {
            *next_warning_at = now + WARNING_INTERVAL;
            tracing::warn!("a client has come to the wrong port: {}", self.text);
        }
    }

    /// The directions as a refusal of the actr protocol.
    fn error(&self) -> ErrorResponse {
        ErrorResponse {
            code: StatusCode::MISDIRECTED_REQUEST.as_u16().into(),
            message: self.text.clone(),
        }
    }

    /// The encoded envelope that refuses `request`, which should be an envelope too.
    fn envelope_for(&self, request: Bytes) -> Vec<u8> {
        let request = Envelope::decode(request).ok();
        let envelope = Envelope {
            envelope_version: 1,
            envelope_id: format!("{:016x}", rand::random::<u64>()),
            reply_for: request.map(|request| request.envelope_id),
            timestamp: timestamp(self.clock.now()),
            flow: Some(Flow::Error(self.error())),
            ..Envelope::default()
        };
        envelope.encode_to_vec()
    }

    /// Refuses each envelope that arrives on a WebSocket, until that closes or fails.
    async fn refuse_envelopes(&self, upgrade: OnUpgrade) {
        let Ok(upgraded) = upgrade.await else {
            return;
        };
        let config = WebSocketConfig::default()
            .max_message_size(Some(MAX_MESSAGE_BYTES))
            .max_frame_size(Some(MAX_MESSAGE_BYTES))
            .write_buffer_size(0)
            .max_write_buffer_size(2 * MAX_MESSAGE_BYTES);
        let stream = TokioIo::new(upgraded);
        let mut socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;

        while let Some(Ok(message)) = socket.next().await {
            let Message::Binary(request) = message else {
                continue;
            };
            let refusal = Message::binary(self.envelope_for(request));
            if socket.send(refusal).await.is_err() {
                return;
            }
        }
    }
}

/// Refuses with 421 and JSON. The tool prints the body of a failed request under `/mfr`.
///
/// The body is read first, because closing a connection with unread data could lose the answer.
async fn refuse_request(State(directions): State<Arc<Directions>>, _body: Bytes) -> Response {
    refuse(StatusCode::MISDIRECTED_REQUEST, &directions.text)
}

/// Refuses inside an HTTP 200, because the tool and the SDKs read no other status's body.
async fn refuse_registration(State(directions): State<Arc<Directions>>, _body: Bytes) -> Response {
    directions.warn();
    let response = RegisterResponse {
        result: Some(register_response::Result::Error(directions.error())),
    };
    let content_type = [(CONTENT_TYPE, "application/x-protobuf")];
    (content_type, response.encode_to_vec()).into_response()
}

/// Accepts a WebSocket only to refuse what is sent on it, because the tool shows nothing of a
/// refused handshake but its status.
async fn refuse_socket(
    State(directions): State<Arc<Directions>>,
    mut request: Request,
) -> Response {
    let handshake = create_response_with_body(&request, Body::empty);
    let permit = directions.sockets.clone().try_acquire_owned();
    let (Ok(switch_protocols), Ok(permit)) = (handshake, permit) else {
        return refuse(StatusCode::MISDIRECTED_REQUEST, &directions.text);
    };

    directions.warn();
    let upgrade = hyper::upgrade::on(&mut request);
    let lifecycle = directions.lifecycle.clone();
    lifecycle.spawn(async move {
        _ = timeout(SOCKET_TIMEOUT, directions.refuse_envelopes(upgrade)).await;
        drop(permit);
    });
    switch_protocols
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_directions_name_both_urls_and_no_secret() {
        let url = "wss://ada:hunter2@mesh.example/edge/signaling/ws/?realm_secret=hunter2";
        let directions = directions_to(Some(url));

        let urls = "wss://mesh.example/edge/signaling/ws and https://mesh.example/edge/ais.";
        assert!(directions.contains(urls), "{directions}");
        assert!(!directions.contains("hunter2"), "{directions}");
    }

    #[test]
    fn without_a_public_url_the_directions_name_the_default_port() {
        for url in [None, Some("not a URL")] {
            let directions = directions_to(url);
            assert!(directions.contains("PORT is 8080"), "{directions}");
        }
    }
}
