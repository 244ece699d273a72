//! Talks to signaling's public port without the checks and retries of the client library.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use actrix_client::{Error, Identity, Socket};
use actrix_proto::{
    actr::Ping,
    frame::{Envelope, Request, envelope::Flow, reply, request::Payload},
};
use actrix_tests::Endpoint;
use http::{Method, StatusCode};

/// A body of this size counts as large, so the server needs one of its upload slots to read it.
const LARGE_BODY_BYTES: usize = 20_000;

/// A request that shows this identity's id and credential.
pub(super) fn request_from(identity: &Identity, payload: Option<Payload>) -> Flow {
    Flow::Request(Request {
        source: identity.id.encode().into(),
        credential: identity.credential.encode().into(),
        payload,
    })
}

/// A heartbeat that shows this identity's id and credential.
pub(super) fn ping_from(identity: &Identity) -> Flow {
    request_from(identity, Some(Payload::Ping(Ping::default())))
}

/// Gives the refusal that an answer carries, whether for the envelope or for its request.
pub(super) fn outcome_of(answer: Envelope) -> Result<(), Error> {
    match answer.flow {
        Some(Flow::Error(error)) => Err(error.into()),
        Some(Flow::Reply(reply)) => match reply.payload {
            Some(reply::Payload::Error(error)) => Err(error.into()),
            _ => Ok(()),
        },
        _ => Ok(()),
    }
}

/// Sends these bytes as one WebSocket message, and gives the outcome of the server's answer.
pub(super) async fn exchange(socket: &mut Socket, frame: Vec<u8>) -> Result<(), Error> {
    socket.send_frame(frame.into()).await.unwrap();
    let answer = socket.receive().await.unwrap();
    outcome_of(answer)
}

/// Begins a large upload whose body never comes, and waits until the server takes or refuses it.
///
/// The request claims to be forwarded for `192.0.2.<host>`, which only a trusted proxy may do.
pub(super) fn stalled_upload(endpoint: &Endpoint, host: u8) -> TcpStream {
    let mut stream = TcpStream::connect(&endpoint.address).unwrap();
    let head = format!(
        "POST /ais/renew HTTP/1.1\r\n\
         Host: x\r\n\
         X-Forwarded-For: 192.0.2.{host}\r\n\
         Content-Length: 100000\r\n\
         Expect: 100-continue\r\n\
         \r\n"
    );
    stream.write_all(head.as_bytes()).unwrap();

    // The first byte of either "100 Continue" or a refusal shows that the server has decided.
    stream.read_exact(&mut [0]).unwrap();
    stream
}

/// Posts a large body that is no valid renewal. The status is 400 if the server has read it.
pub(super) async fn post_large_body(endpoint: &Endpoint) -> StatusCode {
    let body = vec![0; LARGE_BODY_BYTES];
    let reply = endpoint.call(Method::POST, "/ais/renew", &[], body).await;
    reply.status()
}
