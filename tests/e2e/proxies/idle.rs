//! Idle connections outlast a proxy's, and settings say for how long.
//!
//! These tests wait for real, because the time that passes is what they are about. The default of
//! 75 s is tested on a paused clock, in `actrix-host`.

use std::{
    collections::BTreeSet,
    fs,
    time::{Duration, Instant},
};

use actrix_tests::{Dev, eventually, free_address, ping};
use futures_util::future::join_all;
use tokio::time::sleep;

use super::{
    grpc_actor::{GrpcActor, grpc_channel},
    setups::{Backend, ENDING_TLS, Setup},
    wire::{EMPTY_RENEWAL, Port, assert_closed, exchange, loopback},
};

/// The idle timeout that the tests set.
const SHORT_TIMEOUT: Duration = Duration::from_secs(2);

/// The local ends of the established TCP connections to `port`, as Linux lists them.
fn connections_to(port: &Port) -> BTreeSet<String> {
    const ESTABLISHED: &str = "01";
    let remote_end = format!(":{:04X}", port.address.port());

    let mut connections = BTreeSet::new();
    for line in fs::read_to_string("/proc/net/tcp").unwrap().lines() {
        let fields: Vec<&str> = line.split_whitespace().collect();
        if fields[2].ends_with(&remote_end) && fields[3] == ESTABLISHED {
            connections.insert(fields[1].to_owned());
        }
    }
    connections
}

/// The one connection that a proxy keeps to `port`.
async fn kept_connection(port: &Port) -> String {
    // Linux can miss a line of the table while other tests open and close sockets.
    let mut connections = BTreeSet::new();
    eventually("the proxy keeps one connection", async || {
        connections = connections_to(port);
        connections.len() == 1
    })
    .await;
    connections.pop_first().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn nginx_reuses_its_connection_for_requests_that_are_over_ten_seconds_apart() {
    let backend = Backend::plain(&[]);
    let front = backend.front(Setup::NginxEndsTls).await;

    let first = front.public.ask(loopback(2), EMPTY_RENEWAL).await;
    assert_eq!(first.status, 400);
    let connection = kept_connection(&backend.port()).await;

    sleep(Duration::from_secs(11)).await;
    let second = front.public.ask(loopback(2), EMPTY_RENEWAL).await;
    assert_eq!(second.status, 400);
    assert_eq!(kept_connection(&backend.port()).await, connection);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_setting_ends_the_connection_that_nginx_keeps() {
    let backend = Backend::plain(&["signaling.idle_timeout=2s"]);
    let front = backend.front(Setup::NginxEndsTls).await;

    let began = Instant::now();
    let first = front.public.ask(loopback(2), EMPTY_RENEWAL).await;
    assert_eq!(first.status, 400);

    // This gives up well before nginx would close the connection itself.
    eventually("the connection is closed", async || {
        began.elapsed() >= SHORT_TIMEOUT && connections_to(&backend.port()).is_empty()
    })
    .await;
    let second = front.public.ask(loopback(2), EMPTY_RENEWAL).await;
    assert_eq!(second.status, 400);
}

#[tokio::test(flavor = "multi_thread")]
async fn websockets_and_grpc_streams_outlive_the_setting_behind_either_proxy() {
    let backend = Backend::plain(&["signaling.idle_timeout=2s"]);

    let backend = &backend;
    let stay_quiet_behind = |setup| async move {
        let front = backend.front(setup).await;
        let mut over_websocket = backend.actor_through(&front.public, "acme:a:1").await;
        let channel = grpc_channel(&front.public, loopback(2)).await;
        let mut over_grpc = GrpcActor::join(channel, &backend.dev).await.unwrap();

        // In this time the mesh also gives up a proxy that does not answer the pings of HTTP/2.
        sleep(Duration::from_secs(22)).await;
        ping(&mut over_websocket).await.unwrap();
        over_grpc.assert_pong(0).await;
    };
    join_all(ENDING_TLS.map(stay_quiet_behind)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_console_has_a_setting_of_its_own() {
    let address = free_address();
    let listen = format!("console.listen={address}");
    let _dev = Dev::start(&[&listen, "console.idle_timeout=2s"]);

    let began = Instant::now();
    let mut stream = Port::plain(&address).connect(loopback(1)).await;
    let reply = exchange(&mut stream, "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
    assert_eq!(reply.status, 200);

    assert_closed(&mut stream);
    assert!(began.elapsed() >= SHORT_TIMEOUT);
}
