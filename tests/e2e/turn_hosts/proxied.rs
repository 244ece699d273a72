//! TURN over TCP and TLS behind HAProxy, which names each client with the PROXY protocol.

use std::{
    io::{ErrorKind, Read, Write},
    net::{IpAddr, SocketAddr, TcpStream},
    path::Path,
    sync::Arc,
};

use actrix_client::Identity;
use actrix_tests::{
    Certificates, Dev, assert_contains, eventually, free_address,
    front_proxies::FrontProxy,
    turn::{Client, connect_from},
};
use rustls::{ClientConnection, StreamOwned};

/// The address from which HAProxy connects to the relay.
const PROXY_IP: &str = "127.0.0.9";

/// A Binding request without attributes.
const BINDING_REQUEST: &[u8] = b"\0\x01\0\0\x21\x12\xa4\x42transaction.";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Protocol {
    Tcp,
    Tls,
}

/// One of HAProxy's ports.
struct Frontend {
    address: SocketAddr,
    protocol: Protocol,
}

/// A relay, and an HAProxy that sends each version of the header to each of its stream ports.
struct ProxiedRelay {
    dev: Dev,
    identity: Identity,
    certificates: Certificates,
    frontends: Vec<Frontend>,
    _haproxy: FrontProxy,
}

impl ProxiedRelay {
    async fn start(more_settings: &[&str]) -> Self {
        let certificates = Certificates::generate();
        let tls_address = free_address();
        let tls_listen = format!("turn.tls_listen={tls_address}");
        let tls_dir = format!("turn.tls_dir={}", certificates.path(""));
        let dev = Dev::start(&[&[tls_listen.as_str(), &tls_dir], more_settings].concat());

        let mut config = String::from(
            "defaults\n mode tcp\n timeout connect 10s\n timeout client 1m\n timeout server 1m\n",
        );
        let mut frontends = Vec::new();
        for option in ["send-proxy", "send-proxy-v2"] {
            let tcp_address = dev.turn().to_string();
            for (protocol, relay) in [(Protocol::Tcp, &tcp_address), (Protocol::Tls, &tls_address)]
            {
                let address: SocketAddr = free_address().parse().unwrap();
                config += &format!(
                    "listen port{}\n bind {address}\n \
                     server turn {relay} source {PROXY_IP} {option}\n",
                    address.port()
                );
                frontends.push(Frontend { address, protocol });
            }
        }

        let last_address = frontends.last().unwrap().address.to_string();
        Self {
            _haproxy: FrontProxy::haproxy(&config, &last_address).await,
            identity: dev.actor("acme:a:1").await.identity().clone(),
            dev,
            certificates,
            frontends,
        }
    }

    /// A client on `stream`, which is connected to a port that speaks `protocol`.
    fn client(&self, stream: TcpStream, protocol: Protocol) -> Client {
        if protocol == Protocol::Tcp {
            return Client::on_stream(stream, &self.identity);
        }

        let authority = self.certificates.path("ca.crt");
        let config = actrix_host::tls::client(Some(Path::new(&authority))).unwrap();
        let server_name = "localhost".try_into().unwrap();
        let session = ClientConnection::new(Arc::new(config), server_name).unwrap();
        Client::on_stream(StreamOwned::new(session, stream), &self.identity)
    }
}

fn loopback(last_byte: u8) -> IpAddr {
    IpAddr::from([127, 0, 0, last_byte])
}

/// Checks that the relay ends `stream` and sends nothing. Otherwise the read would time out.
fn assert_closed(mut stream: TcpStream) {
    match stream.read(&mut [0]) {
        Ok(length) => assert_eq!(length, 0),
        Err(error) => assert_eq!(error.kind(), ErrorKind::ConnectionReset),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn behind_a_trusted_proxy_each_client_has_its_own_address_and_quota() {
    let trusted = format!("turn.trusted_proxies={PROXY_IP}/32");
    let relay = ProxiedRelay::start(&[&trusted, "limits.connections_per_address=2"]).await;

    // Together these clients have eight streams open through the proxy's one address.
    let mut clients = Vec::new();
    for (frontend, source) in relay.frontends.iter().zip((20..).map(loopback)) {
        for _ in 0..2 {
            let stream = connect_from(source, frontend.address).await;
            let own_address = stream.local_addr().unwrap();
            let mut client = relay.client(stream, frontend.protocol);
            assert_eq!(client.reflexive_address(), own_address);
            clients.push(client);
        }

        assert_closed(connect_from(source, frontend.address).await);
    }

    let (over_v1, over_v2) = clients.split_at_mut(4);
    for (one, other) in over_v1.iter_mut().zip(over_v2.iter_mut().rev()) {
        one.open_channel_to(other);
        one.assert_reaches(other);
        other.assert_reaches(one);
    }

    // A stream without a header is served even from the proxy's address.
    let stream = connect_from(PROXY_IP.parse().unwrap(), relay.dev.turn()).await;
    let own_address = stream.local_addr().unwrap();
    let mut direct = relay.client(stream, Protocol::Tcp);
    assert_eq!(direct.reflexive_address(), own_address);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_limit_on_replies_counts_the_client_and_not_its_proxy() {
    let trusted = format!("turn.trusted_proxies={PROXY_IP}/32");
    let limit = "limits.stun_replies_per_address=1/s burst 2";
    let relay = ProxiedRelay::start(&[&trusted, limit]).await;
    let frontend = &relay.frontends[0];

    let mut flooding = connect_from(loopback(20), frontend.address).await;
    flooding.write_all(&BINDING_REQUEST.repeat(100)).unwrap();
    let unanswered = [("outcome", "Unanswered")];
    eventually("the flood goes unanswered", async || {
        let metrics = relay.dev.metrics().await;
        metrics.sum("turn_requests_total", &unanswered) > 0.0
    })
    .await;

    for source in (21..30).map(loopback) {
        let stream = connect_from(source, frontend.address).await;
        let mut client = relay.client(stream, frontend.protocol);
        assert_eq!(client.reflexive_address().ip(), source);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_header_from_anyone_else_closes_the_stream_and_is_logged_sparingly() {
    let relay = ProxiedRelay::start(&["turn.trusted_proxies=127.0.0.8/32"]).await;

    for _ in 0..5 {
        for frontend in &relay.frontends {
            assert_closed(connect_from(loopback(20), frontend.address).await);
        }
    }

    let warning = format!("header; if {PROXY_IP} is your proxy, add it to turn.trusted_proxies");
    let log = || relay.dev.process.log();
    eventually("the proxy is named", async || log().contains(&warning)).await;
    assert_contains(log(), "began with a PROXY protocol v");
    assert!(log().matches(&warning).count() < 5, "{}", log());
}
