//! Checks the opening handshake of a WebSocket, in every form that RFC 6455 and RFC 9110 allow.
//!
//! The answer names no sub-protocol and no extension, which declines any that were offered.

use axum::{
    body::Body,
    extract::Request,
    http::{
        HeaderValue, Method, StatusCode, Version,
        header::{CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_VERSION, UPGRADE},
    },
    response::Response,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

use super::exchange::{PLAIN_TEXT, has_token, header, respond};

/// The only version of the protocol that RFC 6455 defines.
const WEBSOCKET_VERSION: &str = "13";

/// The length of the random value whose base64 is the `Sec-WebSocket-Key`.
const KEY_BYTES: usize = 16;

/// Why a request does not open a WebSocket.
pub(super) enum HandshakeError {
    /// The request lacks what the text names.
    Lacks(&'static str),
    OtherVersion,
}

/// The response that switches to the WebSocket protocol, if `request` rightly asks for that.
pub(super) fn switching_response(request: &Request) -> Result<Response, HandshakeError> {
    let headers = request.headers();
    if !has_token(headers, "upgrade", "websocket") {
        return Err(HandshakeError::Lacks("the header `Upgrade: websocket`"));
    }
    if !has_token(headers, "connection", "upgrade") {
        return Err(HandshakeError::Lacks("the header `Connection: Upgrade`"));
    }
    if request.method() != Method::GET || request.version() != Version::HTTP_11 {
        return Err(HandshakeError::Lacks("the method GET over HTTP/1.1"));
    }

    match header(headers, "sec-websocket-version") {
        WEBSOCKET_VERSION => {}
        "" => return Err(HandshakeError::Lacks("a `Sec-WebSocket-Version`")),
        _ => return Err(HandshakeError::OtherVersion),
    }
    let Some(proof) = proof_for_key(header(headers, "sec-websocket-key")) else {
        return Err(HandshakeError::Lacks("a `Sec-WebSocket-Key` of 16 bytes"));
    };

    let mut response = Response::new(Body::empty());
    *response.status_mut() = StatusCode::SWITCHING_PROTOCOLS;
    name_upgrade(&mut response);
    response.headers_mut().insert(SEC_WEBSOCKET_ACCEPT, proof);
    Ok(response)
}

impl HandshakeError {
    /// The response that tells the client what is wrong.
    pub(super) fn response(&self) -> Response {
        match self {
            Self::Lacks(what) => {
                let message = format!("this path takes a WebSocket: the request lacks {what}\n");
                respond(400, PLAIN_TEXT, message)
            }
            Self::OtherVersion => {
                let message = "this path takes a WebSocket of version 13 only\n";
                let mut response = respond(426, PLAIN_TEXT, message);
                name_upgrade(&mut response);

                let version = HeaderValue::from_static(WEBSOCKET_VERSION);
                let headers = response.headers_mut();
                headers.insert(SEC_WEBSOCKET_VERSION, version);
                response
            }
        }
    }
}

/// The `Sec-WebSocket-Accept` that answers `key`. It is `None` if the key is malformed.
fn proof_for_key(key: &str) -> Option<HeaderValue> {
    let decoded = BASE64_STANDARD.decode(key).ok()?;
    if decoded.len() != KEY_BYTES {
        return None;
    }
    HeaderValue::try_from(derive_accept_key(key.as_bytes())).ok()
}

/// Adds the headers that name the protocol, which both a 101 and a 426 must have.
fn name_upgrade(response: &mut Response) {
    let headers = response.headers_mut();
    headers.insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}
