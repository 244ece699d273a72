//! The server behind every HTTP and gRPC port: its accept loop, TLS, limits and timeouts.

mod activity;
#[cfg(test)]
mod tests;

use std::{
    net::{IpAddr, SocketAddr},
    pin::pin,
    sync::Arc,
    time::Duration,
};

use axum::Router;
use hyper::{
    body::{Bytes, Incoming},
    service::service_fn,
    upgrade::OnUpgrade,
};
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::conn::auto,
};
use rustls::ServerConfig;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout_at},
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};
use tokio_util::either::Either;
use tower::ServiceExt;

use self::activity::{Activity, IdleTimeouts, ObservedStream};
use crate::{Lifecycle, ProxyProtocol, Watched, accept};

/// How long a connection may stay idle between requests, unless a setting says otherwise.
///
/// It outlasts the 60 s for which proxies commonly keep theirs. If the server closed first, a
/// proxy could send a request into a closing connection, and would answer its client with 502.
pub const DEFAULT_IDLE_TIMEOUT: Duration = Duration::from_secs(75);

/// The most HTTP connections on one listener. One that has become a WebSocket no longer counts.
const MAX_CONNECTIONS: usize = 65_536;

/// The time from a connection's opening to the end of its TLS handshake.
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

/// The address at the other end of the connection, or the one that a trusted proxy gave with the
/// PROXY protocol. Every request carries it as an extension.
#[derive(Clone, Copy, Debug)]
pub struct PeerAddr(pub SocketAddr);

/// How a port that anyone may reach treats its connections.
pub struct PublicHttpOptions {
    pub tls: Option<Watched<ServerConfig>>,
    /// How long a connection may stay idle between requests. It must not be zero.
    pub idle_timeout: Duration,
    pub proxy_protocol: ProxyProtocol,
}

/// A connection that has left HTTP for another protocol.
pub struct UpgradedStream {
    pub stream: Stream,
    /// The bytes of the new protocol that came together with the request.
    pub already_read: Bytes,
}

/// Serves HTTP/1.1 and HTTP/2 in the background until the service closes, and then lets the
/// requests in progress finish.
///
/// This is for ports inside the cluster: every address is admitted, and an HTTP/2 connection may
/// stay idle for ever. An HTTP/1.1 connection may for [`DEFAULT_IDLE_TIMEOUT`].
pub fn serve_http(
    listener: TcpListener,
    tls: Option<Watched<ServerConfig>>,
    router: Router,
    lifecycle: &Lifecycle,
) {
    serve_http_with_idle_timeout(listener, tls, router, DEFAULT_IDLE_TIMEOUT, lifecycle);
}

/// Serves as [`serve_http`] does, and closes an HTTP/1.1 connection that has been idle for
/// `idle_timeout`, which must not be zero.
pub fn serve_http_with_idle_timeout(
    listener: TcpListener,
    tls: Option<Watched<ServerConfig>>,
    router: Router,
    idle_timeout: Duration,
    lifecycle: &Lifecycle,
) {
    let admit_everyone = |_| Some(());
    let server = Server::new(tls, router, internal_timeouts(idle_timeout), lifecycle);
    server.start(listener, MAX_CONNECTIONS, admit_everyone);
}

/// Serves as [`serve_http`] does, on a port that anyone may reach. Idle connections are closed,
/// and a trusted proxy may name its client with the PROXY protocol.
///
/// `admit` is asked about the address of each new connection, and again about the client that its
/// proxy names. If it returns `None`, the connection is dropped. Otherwise its last result, such as
/// a slot of a quota, is kept until the connection ends.
pub fn serve_public_http<Permit: Send + 'static>(
    listener: TcpListener,
    options: PublicHttpOptions,
    router: Router,
    admit: impl Fn(IpAddr) -> Option<Permit> + Send + Sync + 'static,
    lifecycle: &Lifecycle,
) {
    let idle = public_timeouts(options.idle_timeout);
    let mut server = Server::new(options.tls, router, idle, lifecycle);
    server.proxy_protocol = Some(options.proxy_protocol);
    server.start(listener, MAX_CONNECTIONS, admit);
}

/// Waits for the server to hand over a connection whose request was answered with 101, without
/// any of the state that HTTP needed. Returns `None` if the client has gone.
pub async fn upgraded_stream(upgrade: OnUpgrade) -> Option<UpgradedStream> {
    let upgraded = upgrade.await.ok()?;
    let parts = auto::upgrade::downcast::<TokioIo<ObservedStream<Stream>>>(upgraded).ok()?;
    Some(UpgradedStream {
        stream: parts.io.into_inner().stream,
        already_read: parts.read_buf,
    })
}

fn public_timeouts(idle_timeout: Duration) -> IdleTimeouts {
    IdleTimeouts {
        http1: idle_timeout,
        http2: idle_timeout,
    }
}

fn internal_timeouts(idle_timeout: Duration) -> IdleTimeouts {
    IdleTimeouts {
        http1: idle_timeout,
        http2: Duration::MAX,
    }
}

/// What all the connections of one listener share.
struct Server {
    http: auto::Builder<TokioExecutor>,
    tls: Option<Watched<ServerConfig>>,
    /// Only a public port looks for the header of the PROXY protocol.
    proxy_protocol: Option<ProxyProtocol>,
    router: Router,
    idle: IdleTimeouts,
    lifecycle: Lifecycle,
}

/// A connection from which nothing has been read yet.
struct Accepted<Permit> {
    stream: TcpStream,
    peer: SocketAddr,
    /// What the connection holds for its address.
    permit: Permit,
    /// What it holds of the listener's cap.
    _slot: OwnedSemaphorePermit,
}

impl Server {
    fn new(
        tls: Option<Watched<ServerConfig>>,
        router: Router,
        idle: IdleTimeouts,
        lifecycle: &Lifecycle,
    ) -> Self {
        let mut http = auto::Builder::new(TokioExecutor::new());
        // Each connection's `Activity` limits the time for a request's head.
        http.http1()
            .header_read_timeout(None)
            .max_buf_size(MAX_HEADER_BYTES);
        http.http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION);

        Self {
            http,
            tls,
            proxy_protocol: None,
            // This makes axum build its routes once, instead of for each request.
            router: router.with_state(()),
            idle,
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
        let admit = Arc::new(admit);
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
        admit: Arc<impl Fn(IpAddr) -> Option<Permit> + Send + Sync + 'static>,
    ) {
        let slots = Arc::new(Semaphore::new(max_connections));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            let (stream, peer) = accept(&listener).await;
            let Some(permit) = admit(peer.ip()) else {
                continue;
            };

            let accepted = Accepted {
                stream,
                peer,
                permit,
                _slot: slot,
            };
            let connection = self.clone().serve_connection(accepted, admit.clone());
            self.lifecycle.serve(connection);
        }
    }

    /// Reads a proxy's header and completes the TLS handshake, as far as the listener has those,
    /// and then answers requests.
    async fn serve_connection<Permit>(
        self: Arc<Self>,
        mut accepted: Accepted<Permit>,
        admit: Arc<impl Fn(IpAddr) -> Option<Permit>>,
    ) {
        let opened_at = Instant::now();
        let Some(client) = self.find_client(&mut accepted.stream, accepted.peer).await else {
            return;
        };
        if client.ip() != accepted.peer.ip() {
            match admit(client.ip()) {
                Some(permit) => accepted.permit = permit,
                None => return,
            }
        }

        let mut ready_at = opened_at;
        let stream: Stream = match &self.tls {
            None => Either::Left(accepted.stream),
            Some(tls) => {
                let deadline = opened_at + HANDSHAKE_TIMEOUT;
                let Some(stream) = accept_tls(tls, accepted.stream, client, deadline).await else {
                    return;
                };
                ready_at = Instant::now();
                Either::Right(stream)
            }
        };
        self.answer_requests(stream, client, ready_at).await;
    }

    /// The client behind a new connection from `peer`. `None` means that it must be closed.
    async fn find_client(&self, stream: &mut TcpStream, peer: SocketAddr) -> Option<SocketAddr> {
        let Some(proxy_protocol) = &self.proxy_protocol else {
            return Some(peer);
        };

        // A connection that is still silent must not hold up the shutdown.
        tokio::select! {
            client = proxy_protocol.client_address(stream, peer) => client,
            () = self.lifecycle.closing() => None,
        }
    }

    /// Answers requests until the connection ends, falls idle, or the service closes. The time for
    /// the first request counts from `ready_at`.
    async fn answer_requests(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        peer: SocketAddr,
        ready_at: Instant,
    ) {
        let activity = Arc::new(Activity::new(ready_at));
        let service = service_fn(|mut request: http::Request<Incoming>| {
            activity.record_request(request.version());
            request.extensions_mut().insert(PeerAddr(peer));

            let activity = activity.clone();
            let router = self.router.clone();
            async move {
                let response = router.oneshot(request).await;
                activity.record_response();
                response
            }
        });

        let stream = TokioIo::new(ObservedStream {
            stream,
            activity: activity.clone(),
        });
        let mut connection = pin!(self.http.serve_connection_with_upgrades(stream, service));
        tokio::select! {
            // A request that has arrived is read before the time is looked at.
            biased;
            _ = connection.as_mut() => return,
            () = activity.wait_until_overdue(&self.idle) => {}
            () = self.lifecycle.closing() => {}
        }

        // Requests and streams that are in progress go on. A connection that never made a request
        // has nothing to finish, and is dropped at once.
        connection.as_mut().graceful_shutdown();
        if activity.has_had_request() {
            _ = connection.await;
        }
    }
}

/// Runs the server's side of a TLS handshake. Returns `None` if it fails or passes `deadline`.
async fn accept_tls(
    config: &Watched<ServerConfig>,
    stream: TcpStream,
    peer: SocketAddr,
    deadline: Instant,
) -> Option<Box<TlsStream<TcpStream>>> {
    // TLS state is large. Boxing it keeps it out of the task of every plain connection.
    let handshake = Box::pin(TlsAcceptor::from(config.get()).accept(stream));
    match timeout_at(deadline, handshake).await {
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
