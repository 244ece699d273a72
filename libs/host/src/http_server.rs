//! The server behind every HTTP and gRPC port: its accept loop, TLS, limits and timeouts.

use std::{
    net::{IpAddr, SocketAddr},
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::Router;
use hyper::{body::Incoming, service::service_fn};
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::conn::auto,
};
use rustls::ServerConfig;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};
use tokio_util::either::Either;
use tower::ServiceExt;

use crate::{Lifecycle, Watched, accept};

/// The most HTTP connections on one listener. One that has become a WebSocket no longer counts.
const MAX_CONNECTIONS: usize = 65_536;

/// On a public port, a connection that starts no request in a whole period of this length is asked
/// to finish. It is checked once a period, so it may be idle for up to two.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// The time allowed for the TLS handshake, for the first request, and over HTTP/1.1 for the headers
/// of each later request.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// The most bytes in the head of an HTTP/1.1 request.
const MAX_HEADER_BYTES: usize = 32 * 1024;

/// The most requests in progress on one HTTP/2 connection.
const MAX_STREAMS_PER_CONNECTION: u32 = 2048;

/// How often a quiet HTTP/2 connection is pinged.
const PING_INTERVAL: Duration = Duration::from_secs(10);

/// How long the answer to such a ping may take before the connection is dropped.
const PING_TIMEOUT: Duration = Duration::from_secs(10);

/// An accepted connection: plain TCP, or TLS if the listener has it.
pub type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// The address at the other end of the connection. Every request carries it as an extension.
#[derive(Clone, Copy, Debug)]
pub struct PeerAddr(pub SocketAddr);

/// Serves HTTP/1.1 and HTTP/2 in the background until the service closes, and then lets the
/// requests in progress finish.
///
/// This is for ports inside the cluster: every address is admitted, and an HTTP/2 connection may
/// stay idle for ever.
pub fn serve_http(
    listener: TcpListener,
    tls: Option<Watched<ServerConfig>>,
    router: Router,
    lifecycle: &Lifecycle,
) {
    let admit_everyone = |_| Some(());
    let server = Server::new(tls, router, Duration::MAX, lifecycle);
    server.start(listener, MAX_CONNECTIONS, admit_everyone);
}

/// Serves as [`serve_http`] does, on a port that anyone may reach. Idle connections are closed.
///
/// `admit` is asked about the address of each new connection. If it returns `None`, the connection
/// is dropped. Otherwise its result, such as a slot of a quota, is kept until the connection ends.
pub fn serve_public_http<Permit: Send + 'static>(
    listener: TcpListener,
    tls: Option<Watched<ServerConfig>>,
    router: Router,
    admit: impl Fn(IpAddr) -> Option<Permit> + Send + Sync + 'static,
    lifecycle: &Lifecycle,
) {
    let server = Server::new(tls, router, IDLE_TIMEOUT, lifecycle);
    server.start(listener, MAX_CONNECTIONS, admit);
}

/// What all the connections of one listener share.
struct Server {
    http: auto::Builder<TokioExecutor>,
    tls: Option<Watched<ServerConfig>>,
    router: Router,
    idle_timeout: Duration,
    lifecycle: Lifecycle,
}

impl Server {
    fn new(
        tls: Option<Watched<ServerConfig>>,
        router: Router,
        idle_timeout: Duration,
        lifecycle: &Lifecycle,
    ) -> Self {
        let mut http = auto::Builder::new(TokioExecutor::new());
        http.http1()
            .timer(TokioTimer::new())
            .header_read_timeout(HANDSHAKE_TIMEOUT)
            .max_buf_size(MAX_HEADER_BYTES);
        http.http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION);

        Self {
            http,
            tls,
            // This makes axum build its routes once, instead of for each request.
            router: router.with_state(()),
            idle_timeout,
            lifecycle: lifecycle.clone(),
        }
    }

    /// Starts the task that accepts connections until the service closes.
    fn start<Permit: Send + 'static>(
        self,
        listener: TcpListener,
        max_connections: usize,
        admit: impl Fn(IpAddr) -> Option<Permit> + Send + Sync + 'static,
    ) {
        let lifecycle = self.lifecycle.clone();
        let closing = lifecycle.closing();
        let accepting = Arc::new(self).accept_connections(listener, max_connections, admit);
        lifecycle.serve(async move {
            tokio::select! {
                () = accepting => {}
                () = closing => {}
            }
        });
    }

    /// Gives each admitted connection a task. Those beyond `max_connections` are not accepted yet,
    /// and wait in the kernel's backlog.
    async fn accept_connections<Permit: Send + 'static>(
        self: Arc<Self>,
        listener: TcpListener,
        max_connections: usize,
        admit: impl Fn(IpAddr) -> Option<Permit>,
    ) {
        let slots = Arc::new(Semaphore::new(max_connections));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            let (stream, peer) = accept(&listener).await;
            let Some(permit) = admit(peer.ip()) else {
                continue;
            };

            let connection = self.clone().serve_connection(stream, peer);
            self.lifecycle.serve(async move {
                connection.await;
                drop(slot);
                drop(permit);
            });
        }
    }

    /// Completes the TLS handshake, if the listener has TLS, and then answers requests.
    async fn serve_connection(self: Arc<Self>, stream: TcpStream, peer: SocketAddr) {
        let stream: Stream = match &self.tls {
            None => Either::Left(stream),
            Some(tls) => match accept_tls(tls, stream, peer).await {
                Some(stream) => Either::Right(stream),
                None => return,
            },
        };
        self.answer_requests(stream, peer).await;
    }

    /// Answers requests until the connection ends, falls idle, or the service closes.
    async fn answer_requests(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        peer: SocketAddr,
    ) {
        let request_count = AtomicU64::new(0);
        let service = service_fn(|mut request: http::Request<Incoming>| {
            request_count.fetch_add(1, Relaxed);
            request.extensions_mut().insert(PeerAddr(peer));
            self.router.clone().oneshot(request)
        });

        let stream = TokioIo::new(stream);
        let mut connection = pin!(self.http.serve_connection_with_upgrades(stream, service));
        tokio::select! {
            _ = connection.as_mut() => return,
            () = self.wait_until_idle(&request_count) => {}
            () = self.lifecycle.closing() => {}
        }

        // Requests and streams that are in progress go on. A connection that never made a request
        // has nothing to finish, and is dropped at once.
        connection.as_mut().graceful_shutdown();
        if request_count.load(Relaxed) > 0 {
            _ = connection.await;
        }
    }

    /// Returns when a whole period has passed in which `request_count` did not grow. The first
    /// period is [`HANDSHAKE_TIMEOUT`], and each later one is the server's idle timeout.
    async fn wait_until_idle(&self, request_count: &AtomicU64) {
        let mut period = HANDSHAKE_TIMEOUT;
        let mut count_before = 0;
        loop {
            sleep(period).await;
            let count = request_count.load(Relaxed);
            if count == count_before {
                return;
            }
            count_before = count;
            period = self.idle_timeout;
        }
    }
}

/// Runs the server's side of a TLS handshake. Returns `None` if it fails or takes too long.
async fn accept_tls(
    config: &Watched<ServerConfig>,
    stream: TcpStream,
    peer: SocketAddr,
) -> Option<Box<TlsStream<TcpStream>>> {
    // TLS state is large. Boxing it keeps it out of the task of every plain connection.
    let handshake = Box::pin(TlsAcceptor::from(config.get()).accept(stream));
    match timeout(HANDSHAKE_TIMEOUT, handshake).await {
        Ok(Ok(stream)) => Some(Box::new(stream)),
        Ok(Err(error)) => {
            tracing::debug!(%peer, %error, "TLS handshake failed");
            None
        }
        Err(_) => {
            tracing::debug!(%peer, "TLS handshake timed out");
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use axum::body::Body;
    use hyper::client::conn::{http1, http2};
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex},
        task::JoinHandle,
        time::Instant,
    };

    use super::*;
    use crate::bind;

    /// A connection to a public server, in memory.
    struct TestConnection {
        client_end: TokioIo<DuplexStream>,
        /// Yields how long the connection lasted, once the server has ended it.
        lifetime: JoinHandle<Duration>,
    }

    fn public_server() -> Server {
        Server::new(None, Router::new(), IDLE_TIMEOUT, &Lifecycle::default())
    }

    fn connect() -> TestConnection {
        let (client_end, server_end) = duplex(4096);
        let peer = SocketAddr::from(([127, 0, 0, 1], 1));
        let opened_at = Instant::now();
        let lifetime = tokio::spawn(async move {
            public_server().answer_requests(server_end, peer).await;
            opened_at.elapsed()
        });
        TestConnection {
            client_end: TokioIo::new(client_end),
            lifetime,
        }
    }

    fn request() -> http::Request<Body> {
        http::Request::get("http://mesh/")
            .body(Body::empty())
            .unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn an_http1_connection_ends_ten_seconds_after_its_last_request() {
        let connection = connect();
        let (mut sender, driver) = http1::handshake(connection.client_end).await.unwrap();
        tokio::spawn(driver);

        for _ in 0..20 {
            sleep(Duration::from_secs(9)).await;
            sender.send_request(request()).await.unwrap();
        }

        let lifetime = connection.lifetime.await.unwrap();
        assert_eq!(lifetime.as_secs(), 20 * 9 + 10);
    }

    #[tokio::test(start_paused = true)]
    async fn an_http2_connection_ends_one_to_two_minutes_after_its_last_request() {
        let connection = connect();
        let handshake = http2::handshake(TokioExecutor::new(), connection.client_end);
        let (mut sender, driver) = handshake.await.unwrap();
        tokio::spawn(driver);

        for pause in [0, 59, 59, 59] {
            sleep(Duration::from_secs(pause)).await;
            sender.send_request(request()).await.unwrap();
        }

        let ended = timeout(Duration::from_secs(3600), connection.lifetime).await;
        let lifetime = ended.unwrap().unwrap();
        let idle = lifetime - Duration::from_secs(3 * 59);
        assert!((60..=120).contains(&idle.as_secs()), "{idle:?}");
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
}
