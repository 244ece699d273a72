//! The limit on how many large messages the server reads at once.
//!
//! Each needs one of the `limits.uploads` slots, and one address may hold a quarter of them.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use actrix_client::{Event, Socket};
use actrix_tests::{Endpoint, assert_refused, candidate, eventually, next_event};
use http::Method;

use super::{
    capped::CappedDev,
    wire::{exchange, post_large_body, stalled_upload},
};

/// The size of the largest WebSocket message that the server reads.
const MAX_MESSAGE_BYTES: usize = 1 << 20;

#[tokio::test(flavor = "multi_thread")]
async fn large_messages_need_a_slot_while_they_are_read_and_leave_nothing_behind() {
    let dev = CappedDev::start(&["limits.uploads=8"]);
    let mut actor = dev.callee("acme:a:1", "acme:a:1").await;

    // If each idle socket kept the buffer of its message, together they would pass the memory cap.
    let mut idle_sockets = Vec::new();
    for _ in 0..400 {
        let mut socket = Socket::open(&dev.mesh, &[]).await.unwrap();
        let garbage = vec![0xff; MAX_MESSAGE_BYTES];
        assert_refused(exchange(&mut socket, garbage).await, 400, "envelope");
        idle_sockets.push(socket);
    }

    // These all come from one address, which may hold two of the eight slots.
    let _stalled: Vec<TcpStream> = (0..400).map(|_| stalled_message(&dev)).collect();
    let for_lack_of_a_slot = [("reason", "too many large messages are being read")];
    eventually("all but two are closed", async || {
        let metrics = dev.metrics().await;
        metrics.sum("signaling_closed_total", &for_lack_of_a_slot) == 398.0
    })
    .await;

    let own_id = actor.id().clone();
    let as_large_as_an_sdp = candidate("x".repeat(60_000));
    actor.relay(&own_id, &as_large_as_an_sdp).await.unwrap();
    let event = next_event(&mut actor).await.unwrap();
    assert!(
        matches!(event, Event::Signal { .. }),
        "an SDP needs no slot"
    );
}

/// Opens a WebSocket, and sends all but the last byte of a message of the greatest size.
fn stalled_message(endpoint: &Endpoint) -> TcpStream {
    let mut stream = upgrade_to_websocket(endpoint);

    // The header is that of a final binary frame, masked, with a 64-bit length (RFC 6455, 5.2).
    let mut frame = vec![0x82, 0xff];
    frame.extend((MAX_MESSAGE_BYTES as u64).to_be_bytes());
    let masking_key = [0; 4];
    frame.extend(masking_key);
    frame.extend_from_slice(&vec![0xff; MAX_MESSAGE_BYTES - 1]);

    // The write may fail, because the server closes a connection for which it has no slot.
    _ = stream.write_all(&frame);
    stream
}

/// Makes a WebSocket handshake by hand, since a WebSocket library sends only whole frames.
fn upgrade_to_websocket(endpoint: &Endpoint) -> TcpStream {
    let mut stream = TcpStream::connect(&endpoint.address).unwrap();
    let request = "GET /signaling/ws HTTP/1.1\r\n\
                   Host: x\r\n\
                   Connection: upgrade\r\n\
                   Upgrade: websocket\r\n\
                   Sec-WebSocket-Version: 13\r\n\
                   Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\
                   \r\n";
    stream.write_all(request.as_bytes()).unwrap();

    let mut status = [0; 12];
    stream.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 101");
    stream
}

#[tokio::test(flavor = "multi_thread")]
async fn one_address_cannot_hold_many_large_bodies() {
    let dev = CappedDev::start(&["limits.uploads=8"]);

    // No proxy is trusted, so both count against the test's own address, and use up its share.
    let _first = stalled_upload(&dev, 1);
    let _second = stalled_upload(&dev, 2);
    assert_eq!(post_large_body(&dev).await, 429);

    let reply = dev.call(Method::POST, "/ais/renew", &[], "").await;
    assert_eq!(reply.status(), 400, "a small one is still read");
}
