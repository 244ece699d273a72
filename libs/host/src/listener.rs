//! The one accept loop behind every HTTP and gRPC port.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::Router;
use hyper::body::Incoming;
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::conn::auto,
};
use rustls::ServerConfig;
use socket2::{Domain, Socket, Type};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};
use tokio_util::either::Either;
use tower::ServiceExt;

use crate::{Lifecycle, Watched};

/// Room for a reconnect storm. The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;
/// HTTP connections per listener. One that became a WebSocket no longer counts.
const MAX_CONNECTIONS: usize = 65_536;
/// On a public port, a connection that starts no request in a whole period of this length is asked to finish.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// For the TLS handshake, for the first request, and over HTTP/1.1 for the headers of each later one.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 32 * 1024;
const MAX_STREAMS_PER_CONNECTION: u32 = 2048;
const KEEP_ALIVE: Duration = Duration::from_secs(10);

/// An accepted connection, after TLS if the listener has it.
pub type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// The other end of the connection, as an extension of every request.
#[derive(Clone, Copy, Debug)]
pub struct PeerAddr(pub SocketAddr);

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address} ({setting}): {cause}")]
pub struct BindError {
    pub setting: &'static str,
    pub address: SocketAddr,
    pub cause: io::Error,
}

/// Listens on `address`; an error names the `setting` that it came from. `[::]` takes IPv4 too.
pub fn bind(setting: &'static str, address: SocketAddr) -> Result<TcpListener, BindError> {
    listen(setting, address, false)
}

/// As [`bind`], but `[::]` leaves IPv4 to another listener.
pub fn bind_one_family(
    setting: &'static str,
    address: SocketAddr,
) -> Result<TcpListener, BindError> {
    listen(setting, address, true)
}

fn listen(
    setting: &'static str,
    address: SocketAddr,
    only_v6: bool,
) -> Result<TcpListener, BindError> {
    let listen = || {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(only_v6)?;
        }
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        TcpListener::from_std(socket.into())
    };
    listen().map_err(|cause| BindError {
        setting,
        address,
        cause,
    })
}

/// The next connection. Running out of descriptors is waited out, not fatal.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                // Fails only if the peer has gone, which the first read reports.
                _ = stream.set_nodelay(true);
                return (
                    stream,
                    SocketAddr::new(peer.ip().to_canonical(), peer.port()),
                );
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(250)).await;
            }
        }
    }
}

/// Serves HTTP/1.1 and HTTP/2 until the service closes, then lets open requests finish.
pub fn serve_http(
    listener: TcpListener,
    tls: Option<Watched<ServerConfig>>,
    router: Router,
    lifecycle: &Lifecycle,
) {
    Server::new(tls, router, Duration::MAX, lifecycle)
        .serve(listener, MAX_CONNECTIONS, |_| Some(()));
}

/// As [`serve_http`], for strangers: `admit` may refuse an address, and what it gives is held with the connection.
pub fn serve_public_http<T: Send + 'static>(
    listener: TcpListener,
    (tls, router): (Option<Watched<ServerConfig>>, Router),
    admit: impl Fn(std::net::IpAddr) -> Option<T> + Send + Sync + 'static,
    lifecycle: &Lifecycle,
) {
    Server::new(tls, router, IDLE_TIMEOUT, lifecycle).serve(listener, MAX_CONNECTIONS, admit);
}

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
            .keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE)
            .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION);
        Self {
            http,
            tls,
            router: router.with_state(()),
            idle_timeout,
            lifecycle: lifecycle.clone(),
        }
    }

    /// Connections beyond `room` wait in the kernel's backlog.
    fn serve<T: Send + 'static>(
        self,
        listener: TcpListener,
        room: usize,
        admit: impl Fn(std::net::IpAddr) -> Option<T> + Send + Sync + 'static,
    ) {
        let (lifecycle, server) = (self.lifecycle.clone(), Arc::new(self));
        lifecycle.serve(async move {
            let slots = Arc::new(Semaphore::new(room));
            let accepting = async {
                while let Ok(slot) = slots.clone().acquire_owned().await {
                    let (stream, peer) = accept(&listener).await;
                    let Some(admitted) = admit(peer.ip()) else {
                        continue;
                    };
                    let connection = server.clone().connection(stream, peer);
                    server.lifecycle.serve(async move {
                        connection.await;
                        drop((slot, admitted));
                    });
                }
            };
            tokio::select! {
                () = accepting => {}
                () = server.lifecycle.closing() => {}
            }
        });
    }

    async fn connection(self: Arc<Self>, stream: TcpStream, peer: SocketAddr) {
        let stream: Stream = match &self.tls {
            None => Either::Left(stream),
            Some(tls) => {
                match timeout(
                    HANDSHAKE_TIMEOUT,
                    Box::pin(TlsAcceptor::from(tls.get()).accept(stream)),
                )
                .await
                {
                    Ok(Ok(stream)) => Either::Right(Box::new(stream)),
                    Ok(Err(error)) => return tracing::debug!(%peer, %error, "TLS handshake failed"),
                    Err(_) => return tracing::debug!(%peer, "TLS handshake timed out"),
                }
            }
        };
        self.answer(stream, peer).await;
    }

    async fn answer(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        peer: SocketAddr,
    ) {
        let requests = AtomicU64::new(0);
        let service = hyper::service::service_fn(|mut request: http::Request<Incoming>| {
            requests.fetch_add(1, Relaxed);
            request.extensions_mut().insert(PeerAddr(peer));
            self.router.clone().oneshot(request)
        });
        let idle = async {
            let mut seen = 0;
            sleep(HANDSHAKE_TIMEOUT).await;
            while std::mem::replace(&mut seen, requests.load(Relaxed)) != seen {
                sleep(self.idle_timeout).await;
            }
        };
        let mut connection = std::pin::pin!(
            self.http
                .serve_connection_with_upgrades(TokioIo::new(stream), service)
        );
        tokio::select! {
            _ = connection.as_mut() => return,
            () = idle => {}
            () = self.lifecycle.closing() => {}
        }
        // Streams that are open go on.
        connection.as_mut().graceful_shutdown();
        if requests.load(Relaxed) > 0 {
            _ = connection.await;
        }
    }
}

/// This host's addresses, those that others may reach before loopback.
pub fn interface_addresses() -> Vec<std::net::IpAddr> {
    let mut interfaces = if_addrs::get_if_addrs().unwrap_or_default();
    interfaces.sort_by_key(|interface| (interface.is_link_local(), interface.is_loopback()));
    interfaces.iter().map(if_addrs::Interface::ip).collect()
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

    fn public_server() -> Server {
        Server::new(None, Router::new(), IDLE_TIMEOUT, &Lifecycle::default())
    }

    /// The client's end, and how many seconds the connection lasted.
    fn connect() -> (TokioIo<DuplexStream>, JoinHandle<u64>) {
        let ((near, far), began) = (duplex(4096), Instant::now());
        let lasted = tokio::spawn(async move {
            public_server()
                .answer(far, ([127, 0, 0, 1], 1).into())
                .await;
            began.elapsed().as_secs()
        });
        (TokioIo::new(near), lasted)
    }

    fn request() -> http::Request<Body> {
        http::Request::get("http://mesh/")
            .body(Body::empty())
            .unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn an_http1_connection_ends_ten_seconds_after_its_last_request() {
        let (stream, lasted) = connect();
        let (mut sender, connection) = http1::handshake(stream).await.unwrap();
        tokio::spawn(connection);
        for _ in 0..20 {
            sleep(Duration::from_secs(9)).await;
            sender.send_request(request()).await.unwrap();
        }
        assert_eq!(lasted.await.unwrap(), 20 * 9 + 10);
    }

    #[tokio::test(start_paused = true)]
    async fn an_http2_connection_ends_one_to_two_minutes_after_its_last_request() {
        let (stream, lasted) = connect();
        let (mut sender, connection) = http2::handshake(TokioExecutor::new(), stream)
            .await
            .unwrap();
        tokio::spawn(connection);
        for pause in [0, 59, 59, 59] {
            sleep(Duration::from_secs(pause)).await;
            sender.send_request(request()).await.unwrap();
        }
        let idle = timeout(Duration::from_secs(3600), lasted)
            .await
            .unwrap()
            .unwrap()
            - 3 * 59;
        assert!((60..=120).contains(&idle), "{idle} s");
    }

    #[tokio::test]
    async fn connections_beyond_the_room_wait_their_turn() {
        static MOST_AT_ONCE: AtomicUsize = AtomicUsize::new(0);
        let listener = bind("test", ([127, 0, 0, 1], 0).into()).unwrap();
        let (mut clients, served) = (Vec::new(), Arc::new(()));
        for _ in 0..50 {
            clients.push(
                TcpStream::connect(listener.local_addr().unwrap())
                    .await
                    .unwrap(),
            );
        }
        public_server().serve(listener, 3, move |_| {
            MOST_AT_ONCE.fetch_max(Arc::strong_count(&served), Relaxed);
            Some(served.clone())
        });
        for mut client in clients {
            client.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
            assert_eq!(client.read_u8().await.unwrap(), b'H');
        }
        assert_eq!(MOST_AT_ONCE.load(Relaxed), 3);
    }
}
