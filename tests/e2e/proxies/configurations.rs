//! Each configuration of `docs/proxies.md` carries everything, and names the right client.

use std::net::IpAddr;

use actrix_tests::{GENERATIONS, assert_contains, deliver_signal, eventually, turn::Client};
use tonic::Code;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::{
    grpc_actor::{GrpcActor, grpc_channel},
    setups::{Backend, ENDING_TLS, Front, PASSING_TCP},
    wire::{Port, exchange, loopback, websocket_request},
};

/// With this setting, a refusal shows which address the mesh takes for the client's.
const TWO_UNAUTHENTICATED: &str = "limits.unproven_per_address=2";

/// Asserts that actors of both generations register and signal, and that gRPC works.
async fn assert_carries_every_protocol(backend: &Backend, port: &Port) {
    for type_named in GENERATIONS {
        let mut caller = backend.actor_through(port, &type_named("a")).await;
        let mut callee = backend.actor_through(port, &type_named("a")).await;
        deliver_signal(&mut caller, &mut callee).await.unwrap();
    }

    let channel = grpc_channel(port, loopback(2)).await;
    let mut health = HealthClient::new(channel.clone());
    health.check(HealthCheckRequest::default()).await.unwrap();

    // Together these pass the 1 MiB that nginx allows a request's body by default.
    let mut actor = GrpcActor::join(channel, &backend.dev).await.unwrap();
    for _ in 0..12 {
        actor.assert_pong(100_000).await;
    }
}

/// Asserts that `source` can use up its own limit, whatever it claims, and nobody else's.
async fn assert_limits_each_client(backend: &Backend, port: &Port, source: IpAddr) {
    let mut sockets = Vec::new();
    for (claimed, expected) in [(1, 101), (2, 101), (3, 429)] {
        let claim = format!("X-Forwarded-For: 192.0.2.{claimed}\r\n");
        let mut socket = port.connect(source).await;
        let reply = exchange(&mut socket, websocket_request("", &claim));
        assert_eq!(reply.status, expected, "{}", reply.text());
        sockets.push(socket);
    }

    let over_grpc = GrpcActor::join(grpc_channel(port, source).await, &backend.dev).await;
    let refusal = over_grpc.err().expect("the call was admitted");
    assert_eq!(refusal.code(), Code::ResourceExhausted, "{refusal}");

    let from_another = port.ask(loopback(3), websocket_request("", "")).await;
    assert_eq!(from_another.status, 101);
}

/// Asserts that TURN over TCP and over TLS sees each client's own address, and relays.
async fn assert_carries_turn(backend: &Backend, front: &Front) {
    let actor = backend.actor_through(&front.public, "acme:a:1").await;

    let mut clients = Vec::new();
    for port in [&front.turn, &front.turn_tls] {
        let stream = port.connect_tcp(loopback(4)).await;
        let own_address = stream.local_addr().unwrap();
        let mut client = Client::on_stream(port.secure(stream), actor.identity());
        assert_eq!(client.reflexive_address(), own_address);
        clients.push(client);
    }

    let [over_tcp, over_tls] = &mut clients[..] else {
        unreachable!();
    };
    over_tcp.open_channel_to(over_tls);
    over_tcp.assert_reaches(over_tls);
    over_tls.assert_reaches(over_tcp);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proxy_that_ends_tls_carries_websockets_http_and_grpc_for_each_client() {
    let backend = Backend::plain(&[TWO_UNAUTHENTICATED]);

    for (setup, host) in ENDING_TLS.into_iter().zip(10..) {
        eprintln!("{setup:?}");
        let front = backend.front(setup).await;
        assert_carries_every_protocol(&backend, &front.public).await;
        assert_limits_each_client(&backend, &front.public, loopback(host)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proxy_that_passes_tcp_through_carries_everything_for_each_client() {
    let with_tls = Backend::with_tls(&[TWO_UNAUTHENTICATED]);
    let plain = Backend::plain(&[TWO_UNAUTHENTICATED]);

    for backend in [with_tls, plain] {
        for (setup, host) in PASSING_TCP.into_iter().zip(10..) {
            eprintln!("{setup:?}");
            let front = backend.front(setup).await;
            assert_carries_every_protocol(&backend, &front.public).await;
            assert_limits_each_client(&backend, &front.public, loopback(host)).await;
            assert_carries_turn(&backend, &front).await;
        }

        // HAProxy's health checks send headers too, and must not fill the log.
        let log = backend.dev.process.log();
        assert!(!log.contains("PROXY protocol"), "{log}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_query_reaches_a_proxys_log_even_while_the_mesh_is_down() {
    let mut backend = Backend::plain(&[]);
    let request = websocket_request("?realm_secret=not-for-logs", "");

    let mut fronts = Vec::new();
    for setup in ENDING_TLS {
        let front = backend.front(setup).await;
        assert_eq!(front.public.ask(loopback(2), &request).await.status, 101);
        fronts.push(front);
    }

    backend.dev.process.kill();
    for front in fronts {
        let status = front.public.ask(loopback(2), &request).await.status;
        assert!(matches!(status, 502 | 503), "{status}");

        eventually("both requests are logged", async || {
            front.proxy.logs().matches("GET /signaling/ws").count() >= 2
        })
        .await;
        let logs = front.proxy.logs();
        assert_contains(&logs, &format!("/signaling/ws {status}"));
        assert!(!logs.contains("not-for-logs"), "{logs}");
    }
}
