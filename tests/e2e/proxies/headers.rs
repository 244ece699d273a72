//! The public port reads headers in every form that RFC 9110 and RFC 6455 allow.

use actrix_proto::{
    Message,
    actr::{RegisterResponse, register_response},
};
use actrix_tests::{Dev, assert_contains, assert_refused};

use super::wire::{KEY_LINE, Port, Reply, exchange, loopback, websocket_request};

/// The lines of an ordinary handshake.
const CONNECTION: &str = "Connection: Upgrade\r\n";
const UPGRADE: &str = "Upgrade: websocket\r\n";
const VERSION: &str = "Sec-WebSocket-Version: 13\r\n";

/// What RFC 6455 gives as the answer to the key of its example.
const ACCEPT: &str = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=";

/// Asks for a WebSocket with the ordinary line `usual` replaced by `instead`.
async fn handshake_with(port: &Port, usual: &str, instead: &str) -> Reply {
    let request = websocket_request("", "");
    assert_contains(&request, usual);
    port.ask(loopback(1), request.replace(usual, instead)).await
}

/// Makes a POST with these header lines, and the right length.
async fn post(port: &Port, target: &str, lines: &str, body: &[u8]) -> Reply {
    let length = body.len();
    let head =
        format!("POST {target} HTTP/1.1\r\nHost: mesh\r\n{lines}Content-Length: {length}\r\n\r\n");
    port.ask(loopback(1), [head.as_bytes(), body].concat())
        .await
}

#[track_caller]
fn assert_registered(reply: &Reply) {
    let result = RegisterResponse::decode(&reply.body[..]).unwrap().result;
    let is_success = matches!(result, Some(register_response::Result::Success(_)));
    assert!(is_success, "{result:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn every_spelling_of_a_handshake_opens_a_websocket() {
    let dev = Dev::start(&[]);
    let port = Port::plain(&dev.address);

    let cases = [
        (CONNECTION, "connection: keep-alive, UPGRADE\r\n"),
        (CONNECTION, "Connection:keep-alive,\tupgrade\t\r\n"),
        (CONNECTION, "Connection: , ,Upgrade,\r\n"),
        (CONNECTION, "Connection: keep-alive Upgrade\r\n"),
        (CONNECTION, "Connection: TE\r\nConnection: Upgrade\r\n"),
        (CONNECTION, "Connection:\r\nConnection: Upgrade\r\n"),
        (UPGRADE, "UPGRADE:   WebSocket  \r\n"),
        (UPGRADE, "Upgrade: h2c, websocket, IRC/6.9\r\n"),
        (UPGRADE, "Upgrade: h2c\r\nUpgrade: ,websocket\r\n"),
        (VERSION, "sec-websocket-version:\t13 \r\n"),
        ("Key: ", "KEY:\t "),
        ("Host:", "Sec-WebSocket-Protocol: chat, actr\r\nHost:"),
        (
            "Host:",
            "Sec-WebSocket-Extensions: permessage-deflate; x=\"1\"\r\nHost:",
        ),
        ("GET /", "GET http://mesh:8080/"),
        ("GET /", "\r\nGET /"),
    ];
    for (usual, instead) in cases {
        let reply = handshake_with(&port, usual, instead).await;
        assert_eq!(reply.status, 101, "{instead:?}: {}", reply.text());
        assert_eq!(reply.header("sec-websocket-accept"), Some(ACCEPT));
        assert_eq!(reply.header("upgrade"), Some("websocket"));
        assert_eq!(reply.header("sec-websocket-protocol"), None);
        assert_eq!(reply.header("sec-websocket-extensions"), None);
    }

    assert_a_faulty_handshake_is_told_its_fault(&port).await;
}

async fn assert_a_faulty_handshake_is_told_its_fault(port: &Port) {
    for version in ["8", "25"] {
        let line = format!("Sec-WebSocket-Version: {version}\r\n");
        let reply = handshake_with(port, VERSION, &line).await;
        assert_eq!(reply.status, 426);
        assert_eq!(reply.header("sec-websocket-version"), Some("13"));
        assert_eq!(reply.header("upgrade"), Some("websocket"));
    }

    let cases = [
        (
            CONNECTION,
            "Connection: upgraded\r\n",
            "Connection: Upgrade",
        ),
        (UPGRADE, "Upgrade: websockets\r\n", "Upgrade: websocket"),
        (VERSION, "", "Sec-WebSocket-Version"),
        (KEY_LINE, "", "Sec-WebSocket-Key"),
        (KEY_LINE, "Sec-WebSocket-Key: c2hvcnQ=\r\n", "16 bytes"),
        ("HTTP/1.1", "HTTP/1.0", "HTTP/1.1"),
    ];
    for (usual, instead, cause) in cases {
        let reply = handshake_with(port, usual, instead).await;
        assert_eq!(reply.status, 400, "{instead:?}");
        assert_contains(reply.text(), cause);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_spelling_of_a_request_is_understood() {
    let dev = Dev::start(&[]);
    let port = Port::plain(&dev.address);

    assert_media_types_are_read_in_any_case(&port).await;

    let body = dev.registration("acme:a:1").to_signed().encode_to_vec();
    let absolute = format!("http://mesh/ais/register?realm_secret={}", dev.secret);
    assert_registered(&post(&port, &absolute, "", &body).await);

    let head = format!(
        "POST /ais/register HTTP/1.1\r\nHost: mesh\r\nX-ACTRIX-Realm-Secret:\t{} \r\n",
        dev.secret
    );
    let length = body.len();
    let chunked = format!("{head}Transfer-Encoding: Chunked\r\n\r\n{length:x};a=b\r\n");
    let request = [chunked.as_bytes(), &body, b"\r\n0\r\n\r\n"].concat();
    assert_registered(&port.ask(loopback(1), request).await);

    let mut stream = port.connect(loopback(1)).await;
    let asking = format!("{head}Expect: 100-Continue\r\nContent-Length: {length}\r\n\r\n");
    assert_eq!(exchange(&mut stream, asking).status, 100);
    assert_registered(&exchange(&mut stream, &body));

    let too_large = format!("{head}Expect: 100-continue\r\nContent-Length: 2000000\r\n\r\n");
    assert_eq!(exchange(&mut stream, too_large).status, 413);
}

async fn assert_media_types_are_read_in_any_case(port: &Port) {
    // With an empty body, only the media type tells the generation, which the answer's type shows.
    let cases = [
        ("Application/X-Protobuf", "application/x-protobuf"),
        ("APPLICATION/x-protobuf ; a=\"b\"", "application/x-protobuf"),
        ("application/octet-stream", "application/octet-stream"),
    ];
    for (sent, answered) in cases {
        let line = format!("Content-Type: {sent}\r\n");
        let reply = post(port, "/ais/register", &line, b"").await;
        assert_eq!(reply.header("content-type"), Some(answered), "{sent}");
    }

    let line = "Content-Type: Application/GRPC+proto\r\n";
    let reply = post(port, "/actrix.v1.Gateway/Renew", line, b"").await;
    assert_eq!(reply.header("content-type"), Some("application/grpc"));
}

#[tokio::test(flavor = "multi_thread")]
async fn every_spelling_of_a_forwarded_address_names_the_same_client() {
    let dev = Dev::start(&[
        "signaling.trusted_proxies=127.0.0.1,10.0.0.0/8",
        "limits.unproven_per_address=1",
    ]);
    let port = Port::plain(&dev.address);
    let request_for = |list: &str| websocket_request("", &format!("X-Forwarded-For: {list}\r\n"));

    // Each of the two clients takes its only slot.
    let mut sockets = Vec::new();
    for client in ["192.0.2.1", "2001:db8::1"] {
        let mut socket = port.connect(loopback(1)).await;
        assert_eq!(exchange(&mut socket, request_for(client)).status, 101);
        sockets.push(socket);
    }

    let spellings = [
        "192.0.2.1:4000",
        "::ffff:192.0.2.1",
        "[2001:db8::1]",
        "[2001:DB8::1]:4000, 10.0.0.2:80",
        ",192.0.2.1\t,, 10.0.0.2,",
        "192.0.2.66\r\nx-forwarded-for: 192.0.2.1\r\nX-Forwarded-For: 10.0.0.2",
        "café, 192.0.2.1",
    ];
    for list in spellings {
        let reply = port.ask(loopback(1), request_for(list)).await;
        assert_eq!(reply.status, 429, "{list:?}");
    }

    let another = port.ask(loopback(1), request_for("192.0.2.2")).await;
    assert_eq!(another.status, 101);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_secret_with_a_plus_may_be_pasted_into_a_url_unescaped() {
    let dev = Dev::start(&[]);
    let realm = dev.new_realm("--secret a+b");
    let port = Port::plain(&dev.address);

    let body = realm.registration("acme:a:1").to_signed().encode_to_vec();
    for spelling in ["a+b", "a%2Bb"] {
        let target = format!("/ais/register?realm_secret={spelling}");
        assert_registered(&post(&port, &target, "", &body).await);
    }

    // The client writes a space as `+` in the WebSocket's URL, which gives the pasted form.
    let pasted = realm.in_realm(realm.realm, "a b");
    pasted.actor("acme+a").await;
    let wrong = realm.in_realm(realm.realm, "a c");
    assert_refused(wrong.try_actor("acme+a").await, 403, "wrong");
}
