//! The limits on how many connections there may be, and on how long a handshake may take.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
};

use actrix_client::{Connection, Identity, Socket};
use actrix_tests::{
    Certificates, Dev, Endpoint, WAIT_TIMEOUT, assert_contains, assert_refused, eventually,
    free_address,
};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{Method, Response};

use super::{
    capped::CappedDev,
    wire::{post_large_body, stalled_upload},
};
use crate::support::dev::metrics_text;

/// Opens `count` WebSockets, one after another, that show no credential.
async fn open_unauthenticated(endpoint: &Endpoint, count: usize) -> Vec<Socket> {
    let mut sockets = Vec::new();
    for _ in 0..count {
        sockets.push(Socket::open(&endpoint.mesh, &[]).await.unwrap());
    }
    sockets
}

/// Registers and connects `count` actors, one after another.
async fn connect_actors(endpoint: &Endpoint, count: usize) -> Vec<Connection> {
    let mut actors = Vec::new();
    for _ in 0..count {
        actors.push(endpoint.actor("acme:a:1").await);
    }
    actors
}

/// Waits until the server has noticed that the test has dropped all its connections.
async fn wait_until_no_connection_is_left(dev: &Dev) {
    eventually("they are gone", async || {
        dev.metrics().await.sum("signaling_connections", &[]) == 0.0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn what_many_addresses_hold_together_is_shed_with_503_and_clears_by_itself() {
    let dev = CappedDev::start(&[
        "limits.unproven=3",
        "limits.uploads=4",
        "limits.connections_per_address=4",
        "signaling.trusted_proxies=127.0.0.1",
    ]);

    let unauthenticated = open_unauthenticated(&dev, 3).await;
    let one_more = Socket::open(&dev.mesh, &[]).await;
    assert_refused(one_more, 503, "without a credential");

    // Each upload claims another address, so that none passes its address's share of the slots.
    let stalled: Vec<TcpStream> = (1..40).map(|host| stalled_upload(&dev, host)).collect();
    assert_eq!(post_large_body(&dev).await, 503);

    drop(unauthenticated);
    drop(stalled);
    eventually("uploads are read again", async || {
        post_large_body(&dev).await == 400
    })
    .await;
    wait_until_no_connection_is_left(&dev).await;

    let _actors = connect_actors(&dev, 4).await;
    let one_more = dev.try_actor("acme:a:1").await;
    assert_refused(one_more, 429, "this address has too many connections");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_actors_behind_one_address_fit_the_default_limits() {
    let dev = CappedDev::start(&[]);
    let mut actors: Vec<Connection> = stream::iter(0..1030)
        .map(|_| dev.callee("acme:a:1", "acme:a:1"))
        .buffer_unordered(64)
        .collect()
        .await;

    // There are a few more actors than one answer may name.
    let their_type = actors[0].id().actor_type.clone();
    let candidates = actors[0].route(&their_type, u32::MAX).await.unwrap();
    assert_eq!(candidates.len(), 1024);

    stream::iter(&mut actors)
        .for_each_concurrent(64, async |actor| actor.reconnect().await.unwrap())
        .await;
    assert_eq!(dev.cli.json("actor list")["total"], 1030);

    let metric_lines = metrics_text(&dev).await.lines().count();
    assert!(metric_lines < 600, "series grow with actors");
}

#[tokio::test(flavor = "multi_thread")]
async fn connections_and_requests_are_limited_by_the_address_that_a_trusted_proxy_names() {
    let dev = CappedDev::start(&[
        "limits.connections=5",
        "limits.unproven_per_address=2",
        "limits.requests_per_address=1/s burst 40",
        "limits.registrations_per_realm=1/s burst 6",
        "signaling.trusted_proxies=127.0.0.1",
    ]);

    let unauthenticated = open_unauthenticated(&dev, 2).await;
    let one_more = Socket::open(&dev.mesh, &[]).await;
    assert_refused(one_more, 429, "without a credential");
    drop(unauthenticated);
    wait_until_no_connection_is_left(&dev).await;

    let _actors = connect_actors(&dev, 5).await;
    assert_refused(dev.try_actor("acme:a:1").await, 503, "too many connections");

    assert_realm_runs_out_of_registrations(&dev).await;
    assert_each_forwarded_address_has_its_own_rate(&dev).await;
}

/// Registers twenty actors, and asserts that the first refusal is for the realm's rate.
async fn assert_realm_runs_out_of_registrations(endpoint: &Endpoint) {
    let registration = endpoint.registration("acme:a:1");
    let mut outcomes = Vec::new();
    for _ in 0..20 {
        outcomes.push(Identity::register(&endpoint.mesh, &registration).await);
    }

    let first_refusal = outcomes.into_iter().find(Result::is_err).unwrap();
    assert_refused(first_refusal, 429, "realm 1 is over");
}

/// Asserts that one address behind the proxy gets its burst of 40, and uses up nobody else's.
async fn assert_each_forwarded_address_has_its_own_rate(endpoint: &Endpoint) {
    let mut replies = Vec::new();
    for _ in 0..200 {
        replies.push(post_empty_renewal(endpoint, "192.0.2.1").await);
    }

    let burst = &replies[..40];
    assert!(burst.iter().all(|reply| reply.status() == 400));
    let limited = replies.iter().find(|reply| reply.status() == 429).unwrap();
    assert_eq!(limited.headers()["retry-after"], "1");

    let from_another_address = post_empty_renewal(endpoint, "192.0.2.2").await;
    assert_eq!(from_another_address.status(), 400);
}

/// Makes a request as a proxy would for `client_address`. It gets 400 unless a limit stops it.
async fn post_empty_renewal(endpoint: &Endpoint, client_address: &str) -> Response<Bytes> {
    let headers = [("x-forwarded-for", client_address)];
    endpoint
        .call(Method::POST, "/ais/renew", &headers, "")
        .await
}

#[tokio::test(flavor = "multi_thread")]
async fn one_address_cannot_hold_every_socket() {
    let dev = CappedDev::start(&["limits.connections_per_address=4"]);

    // All stay open until they are counted, because a closed one frees its slot at no known moment.
    let streams: Vec<Option<TcpStream>> = (0..100).map(|_| answered_stream(&dev)).collect();
    let (within_limit, beyond_limit) = streams.split_at(4);
    assert!(within_limit.iter().all(Option::is_some));
    assert!(beyond_limit.iter().all(Option::is_none));

    drop(streams);
    eventually("there is room again", async || {
        answered_stream(&dev).is_some()
    })
    .await;
}

/// Makes an HTTP request on a new stream, and gives the stream unless it is closed unanswered.
fn answered_stream(endpoint: &Endpoint) -> Option<TcpStream> {
    let mut stream = TcpStream::connect(&endpoint.address).unwrap();
    let request = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n";
    stream.write_all(request).ok()?;
    stream.read_exact(&mut [0]).ok()?;
    Some(stream)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_handshake_that_dawdles_or_overflows_is_cut_off() {
    let certificates = Certificates::generate();
    let turn_tls_address = free_address();
    let dev = CappedDev::start(&[
        &format!("turn.tls_listen={turn_tls_address}"),
        &format!("turn.tls_dir={}", certificates.path("")),
    ]);

    // All are begun before any is awaited, so that the server's timeouts run side by side.
    let silent = send_only(&dev.address, "");
    let silent_before_tls = send_only(&turn_tls_address, "");
    let half_a_head = send_only(&dev.address, "GET /signaling/ws HTTP/1.1\r\nHost: x\r\n");
    let long_head = send_only(&dev.address, &request_with_query_of(30_000));
    let overlong_head = send_only(&dev.address, &request_with_query_of(1 << 20));
    let half_a_body = send_only(
        &dev.address,
        "POST /ais/renew HTTP/1.1\r\nContent-Length: 9\r\n\r\nx",
    );

    read_until_closed(silent);
    read_until_closed(silent_before_tls);
    read_until_closed(half_a_head);
    assert_contains(read_until_closed(long_head), "HTTP/1.1 404");
    read_until_closed(overlong_head);
    assert_contains(read_until_closed(half_a_body), "HTTP/1.1 408");
}

/// A whole request for a page that does not exist, with a query of `length` bytes.
fn request_with_query_of(length: usize) -> String {
    let query = "x".repeat(length);
    format!("GET /?{query} HTTP/1.1\r\nConnection: close\r\n\r\n")
}

/// Connects, sends `text`, and leaves the stream open.
fn send_only(address: &str, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();

    // The write may fail, because the server stops reading a request that is too long.
    _ = stream.write_all(text.as_bytes());
    stream
}

/// Asserts that the server closes or resets the stream in time, and gives what it sent before.
#[track_caller]
fn read_until_closed(mut stream: TcpStream) -> String {
    let mut received = Vec::new();
    let outcome = stream.read_to_end(&mut received);

    let has_timed_out = outcome.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
    assert!(!has_timed_out, "it is still open");
    String::from_utf8_lossy(&received).into_owned()
}
