//! WebSocket messages that are malformed or too large.

use actrix_client::Connection;
use actrix_proto::{
    Message,
    frame::{Envelope, Request, envelope::Flow},
};
use actrix_tests::{assert_refused, closed, ping};

use super::{
    capped::CappedDev,
    wire::{exchange, ping_from, request_from},
};

#[tokio::test(flavor = "multi_thread")]
async fn bad_frames_get_an_answer_and_nobody_else_notices() {
    let dev = CappedDev::start(&[]);
    let mut bystander = dev.actor("acme:a:1").await;
    let mut actor = dev.actor("acme+a").await;

    assert_bad_frames_are_refused(&mut actor).await;

    // The connection has survived them, and takes an id of the greatest length.
    let longest_id = "x".repeat(512);
    let longest = encode_envelope(&longest_id, Some(ping_from(actor.identity())));
    exchange(actor.socket(), longest).await.unwrap();

    // The send may fail, because the server closes the connection before the message has ended.
    let oversized = vec![0; 8 << 20];
    _ = actor.socket().send_frame(oversized.into()).await;
    assert_eq!(closed(&mut actor).await.code, 1009);

    ping(&mut bystander).await.unwrap();
}

/// Sends one bad message of each kind, and asserts that each refusal names what is wrong.
async fn assert_bad_frames_are_refused(actor: &mut Connection) {
    let identity = actor.identity().clone();
    let socket = actor.socket();

    let not_protobuf = vec![0xff; 40];
    assert_refused(exchange(socket, not_protobuf).await, 400, "envelope");

    let empty = Vec::new();
    assert_refused(exchange(socket, empty).await, 400, "envelope_version");

    let without_flow = encode_envelope("", None);
    assert_refused(exchange(socket, without_flow).await, 400, "flow");

    let long_id = encode_envelope(&"x".repeat(513), Some(ping_from(&identity)));
    assert_refused(exchange(socket, long_id).await, 400, "512 bytes");

    let without_payload = encode_envelope("", Some(request_from(&identity, None)));
    assert_refused(exchange(socket, without_payload).await, 400, "payload");

    let anonymous = encode_envelope("", Some(Flow::Request(Request::default())));
    assert_refused(exchange(socket, anonymous).await, 401, "credential");
}

/// The bytes of an envelope of the current version.
fn encode_envelope(id: &str, flow: Option<Flow>) -> Vec<u8> {
    let envelope = Envelope {
        envelope_version: 1,
        envelope_id: id.to_owned(),
        flow,
        ..Default::default()
    };
    envelope.encode_to_vec()
}
