//! Tests the server's timeouts on a paused clock, and its cap on connections.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use axum::{body::Body, routing::get};
use hyper::client::conn::{http1, http2};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex},
    task::JoinHandle,
    time::{sleep, timeout},
};

use super::*;
use crate::bind;

/// How long the route `/slow` takes to answer.
const SLOW_ANSWER: Duration = Duration::from_secs(100);

/// A connection to a server, in memory.
struct TestConnection {
    client_end: DuplexStream,
    /// Yields how long the connection lasted, once the server has ended it.
    lifetime: JoinHandle<Duration>,
}

fn server(idle: IdleTimeouts) -> Server {
    let router = Router::new().route("/slow", get(|| sleep(SLOW_ANSWER)));
    Server::new(None, router, idle, &Lifecycle::default())
}

fn public_server() -> Server {
    server(public_timeouts(DEFAULT_IDLE_TIMEOUT))
}

fn internal_server() -> Server {
    server(internal_timeouts(DEFAULT_IDLE_TIMEOUT))
}

fn connect(server: Server) -> TestConnection {
    let (client_end, server_end) = duplex(4096);
    let peer = SocketAddr::from(([127, 0, 0, 1], 1));
    let opened_at = Instant::now();
    let lifetime = tokio::spawn(async move {
        server.answer_requests(server_end, peer, opened_at).await;
        opened_at.elapsed()
    });
    TestConnection {
        client_end,
        lifetime,
    }
}

fn request(path: &str) -> http::Request<Body> {
    http::Request::get(format!("http://mesh{path}"))
        .body(Body::empty())
        .unwrap()
}

async fn http1_client(stream: DuplexStream) -> http1::SendRequest<Body> {
    let (sender, driver) = http1::handshake(TokioIo::new(stream)).await.unwrap();
    tokio::spawn(driver);
    sender
}

async fn http2_client(stream: DuplexStream) -> http2::SendRequest<Body> {
    let handshake = http2::handshake(TokioExecutor::new(), TokioIo::new(stream));
    let (sender, driver) = handshake.await.unwrap();
    tokio::spawn(driver);
    sender
}

/// Sends each piece after its pause in seconds, and returns for how many the connection lasted.
async fn lifetime_with(server: Server, pieces: &[(u64, &str)]) -> u64 {
    let mut connection = connect(server);
    for (pause, piece) in pieces {
        sleep(Duration::from_secs(*pause)).await;
        let writing = connection.client_end.write_all(piece.as_bytes());
        writing.await.unwrap();
    }
    connection.lifetime.await.unwrap().as_secs()
}

#[tokio::test(start_paused = true)]
async fn an_http1_connection_ends_75_seconds_after_its_last_response() {
    for server in [public_server(), internal_server()] {
        let connection = connect(server);
        let mut sender = http1_client(connection.client_end).await;

        for pause in [9, 10, 60, 74] {
            sleep(Duration::from_secs(pause)).await;
            sender.send_request(request("/")).await.unwrap();
        }
        sleep(Duration::from_secs(1)).await;
        sender.send_request(request("/slow")).await.unwrap();

        let lifetime = connection.lifetime.await.unwrap();
        assert_eq!(lifetime.as_secs(), 154 + SLOW_ANSWER.as_secs() + 75);
    }
}

#[tokio::test(start_paused = true)]
async fn the_first_request_must_be_whole_ten_seconds_after_the_connection_opens() {
    assert_eq!(lifetime_with(public_server(), &[]).await, 10);

    let trickle = [(4, "GET / HTTP/1.1\r\n"), (5, "Host: mesh\r\n")];
    assert_eq!(lifetime_with(public_server(), &trickle).await, 10);
}

#[tokio::test(start_paused = true)]
async fn a_later_head_has_ten_seconds_from_its_first_byte() {
    let first = (0, "GET / HTTP/1.1\r\n\r\n");

    let trickle = [first, (33, "GET / HT"), (9, "TP/1.1\r\n")];
    assert_eq!(lifetime_with(public_server(), &trickle).await, 33 + 10);

    let across_the_idle_timeout = [first, (74, "GET / HT"), (9, "TP/1.1\r\n\r\n")];
    let lifetime = lifetime_with(public_server(), &across_the_idle_timeout).await;
    assert_eq!(lifetime, 74 + 9 + 75);
}

#[tokio::test(start_paused = true)]
async fn the_idle_timeout_may_be_shorter_or_longer_than_its_default() {
    for seconds in [2, 620] {
        let server = server(public_timeouts(Duration::from_secs(seconds)));
        let lifetime = lifetime_with(server, &[(5, "GET / HTTP/1.1\r\n\r\n")]).await;
        assert_eq!(lifetime, 5 + seconds);
    }
}

#[tokio::test(start_paused = true)]
async fn a_public_http2_connection_ends_75_seconds_after_its_last_request() {
    let connection = connect(public_server());
    let mut sender = http2_client(connection.client_end).await;

    for pause in [0, 74, 74, 74] {
        sleep(Duration::from_secs(pause)).await;
        sender.send_request(request("/")).await.unwrap();
    }

    let ended = timeout(Duration::from_secs(3600), connection.lifetime).await;
    assert_eq!(ended.unwrap().unwrap().as_secs(), 3 * 74 + 75);
}

#[tokio::test(start_paused = true)]
async fn an_internal_http2_connection_may_stay_idle() {
    let connection = connect(internal_server());
    let mut sender = http2_client(connection.client_end).await;

    for pause in [0, 3600] {
        sleep(Duration::from_secs(pause)).await;
        sender.send_request(request("/")).await.unwrap();
    }
    assert!(!connection.lifetime.is_finished());
}

#[tokio::test]
async fn connections_beyond_the_limit_wait_and_are_served_later() {
    static MOST_AT_ONCE: AtomicUsize = AtomicUsize::new(0);

    let listener = bind("test", SocketAddr::from(([127, 0, 0, 1], 0))).unwrap();
    let address = listener.local_addr().unwrap();
    let mut clients = Vec::new();
    for _ in 0..50 {
        clients.push(TcpStream::connect(address).await.unwrap());
    }

    // Each open connection holds one clone, and the original counts the one being admitted.
    let permit = Arc::new(());
    public_server().start(listener, 3, move |_| {
        MOST_AT_ONCE.fetch_max(Arc::strong_count(&permit), Relaxed);
        Some(permit.clone())
    });

    for mut client in clients {
        client.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
        assert_eq!(client.read_u8().await.unwrap(), b'H');
    }
    assert_eq!(MOST_AT_ONCE.load(Relaxed), 3);
}
