//! Spreading calls over the replicas behind a name, and avoiding those that fail.
//!
//! tonic's own balancer neither resolves a name again nor tells a stalled replica from an idle one.

use std::{
    error::Error,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_host::Watched;
use arc_swap::ArcSwap;
use http::Uri;
use http_body_util::BodyExt;
use hyper::client::conn::http2::{self, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use parking_lot::Mutex;
use rustls::ClientConfig;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpStream, lookup_host},
    time::{Instant, timeout},
};
use tokio_rustls::TlsConnector;
use tonic::{Code, Status, body::Body};

use crate::{
    Party,
    methods::{self, Kind},
    stack::{Outcome, Request, Response},
};

const RESOLVE_INTERVAL: Duration = Duration::from_secs(2);
const RESOLVE_TIMEOUT: Duration = Duration::from_secs(2);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// Leaves time for a second replica inside the call's deadline.
const TRY_TIMEOUT: Duration = Duration::from_secs(2);
/// A silent peer is given up after twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(3);
/// How long a replica is passed over. Finding out that one is silent costs a caller seconds, so that lasts longer.
const AVOID_FAILED: Duration = Duration::from_secs(1);
const AVOID_SILENT: Duration = Duration::from_secs(10);

type Failure = Box<dyn Error + Send + Sync>;

pub(crate) struct Balancer {
    callee: Party,
    addresses: String,
    tls: Option<Watched<ClientConfig>>,
    replicas: ArcSwap<Vec<Arc<Replica>>>,
    resolved_at: Arc<tokio::sync::Mutex<Option<Instant>>>,
    turn: AtomicUsize,
}

struct Replica {
    address: SocketAddr,
    connection: tokio::sync::Mutex<Option<SendRequest<Body>>>,
    avoid_until: Mutex<Instant>,
}

impl Balancer {
    pub(crate) fn new(callee: Party, addresses: &str, tls: Option<Watched<ClientConfig>>) -> Self {
        let turn = AtomicUsize::new(rand::random::<u16>().into());
        Self {
            callee,
            addresses: addresses.into(),
            tls,
            replicas: ArcSwap::default(),
            resolved_at: Arc::default(),
            turn,
        }
    }

    pub(crate) fn at(&self, address: &str) -> Self {
        Self::new(self.callee, address, self.tls.clone())
    }

    /// A balancer for each replica alone, sharing its connection.
    pub(crate) async fn split(self: &Arc<Self>) -> Result<Vec<(String, Self)>, Status> {
        let alone = |replica: &Arc<Replica>| {
            let balancer = self.at(&replica.address.to_string());
            balancer.replicas.store(Arc::new(vec![replica.clone()]));
            (replica.address.to_string(), balancer)
        };
        Ok(self.replicas().await?.iter().map(alone).collect())
    }

    fn unavailable(&self, cause: impl std::fmt::Display) -> Status {
        Status::unavailable(format!(
            "cannot reach {} at {}: {cause}",
            self.callee, self.addresses
        ))
    }

    /// Only the first call waits for DNS; later ones refresh the list behind their backs.
    async fn replicas(self: &Arc<Self>) -> Result<Arc<Vec<Arc<Replica>>>, Status> {
        if self.replicas.load().is_empty() {
            let mut resolved_at = self.resolved_at.lock().await;
            if self.replicas.load().is_empty() {
                self.resolve()
                    .await
                    .map_err(|error| self.unavailable(error))?;
                *resolved_at = Some(Instant::now());
            }
        } else if let Ok(mut resolved_at) = self.resolved_at.clone().try_lock_owned()
            && resolved_at.is_none_or(|at| at.elapsed() > RESOLVE_INTERVAL)
        {
            let this = self.clone();
            tokio::spawn(async move {
                // While DNS fails, the last answer is the best there is.
                _ = this.resolve().await;
                *resolved_at = Some(Instant::now());
            });
        }
        Ok(self.replicas.load_full())
    }

    async fn resolve(&self) -> Result<(), Failure> {
        let (mut found, mut failure) = (Vec::new(), Failure::from("the name has no address"));
        for name in self.addresses.split(',') {
            match timeout(RESOLVE_TIMEOUT, lookup_host(name.trim())).await {
                Ok(Ok(addresses)) => found.extend(addresses),
                Ok(Err(error)) => failure = error.into(),
                Err(_) => failure = "DNS did not answer".into(),
            }
        }
        if found.is_empty() {
            return Err(failure);
        }
        found.sort();
        found.dedup();
        let known = self.replicas.load();
        let replica = |address| {
            let new = || {
                Arc::new(Replica {
                    address,
                    connection: None.into(),
                    avoid_until: Instant::now().into(),
                })
            };
            known
                .iter()
                .find(|replica| replica.address == address)
                .map_or_else(new, Arc::clone)
        };
        self.replicas
            .store(Arc::new(found.into_iter().map(replica).collect()));
        Ok(())
    }

    /// The next replica that takes a connection. Nothing has been sent yet, so any call may move on to another.
    async fn pick(self: &Arc<Self>) -> Result<(Arc<Replica>, SendRequest<Body>), Status> {
        let (mut replicas, now) = (self.replicas().await?.to_vec(), Instant::now());
        let turn = self.turn.fetch_add(1, Relaxed) % replicas.len();
        replicas.rotate_left(turn);
        replicas.sort_by_cached_key(|replica| now.max(*replica.avoid_until.lock()));
        let mut failure = String::new();
        for replica in replicas {
            let (cause, avoid) = match timeout(CONNECT_TIMEOUT, self.connection(&replica)).await {
                Ok(Ok(connection)) => return Ok((replica, connection)),
                Ok(Err(error)) => (error.to_string(), AVOID_FAILED),
                Err(_) => ("connecting timed out".to_owned(), AVOID_SILENT),
            };
            replica.avoid(avoid);
            failure = cause;
        }
        Err(self.unavailable(failure))
    }

    async fn connection(&self, replica: &Replica) -> Result<SendRequest<Body>, Failure> {
        let mut connection = replica.connection.lock().await;
        if let Some(open) = connection.as_ref().filter(|open| !open.is_closed()) {
            return Ok(open.clone());
        }
        let stream = TcpStream::connect(replica.address).await?;
        stream.set_nodelay(true)?;
        let opened = match &self.tls {
            None => handshake(stream).await?,
            Some(tls) => {
                let name = self.callee.tls_name().try_into()?;
                handshake(Box::pin(TlsConnector::from(tls.get()).connect(name, stream)).await?)
                    .await?
            }
        };
        Ok(connection.insert(opened).clone())
    }

    pub(crate) async fn send(self: Arc<Self>, mut request: Request) -> Outcome {
        let kind = methods::find(request.uri().path()).map_or(Kind::Once, |method| method.kind);
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let uri = Uri::builder()
            .scheme(scheme)
            .authority(self.callee.name())
            .path_and_query(request.uri().path());
        *request.uri_mut() = uri
            .build()
            .map_err(|error| Status::internal(error.to_string()))?;

        let (replica, mut connection) = self.pick().await?;
        let exchange = async {
            let (head, body) = connection.send_request(request).await?.into_parts();
            // A unary answer is read whole, so that one which breaks off counts as this replica's failure.
            let whole = kind != Kind::Stream && !head.headers.contains_key("grpc-status");
            let body = if whole {
                Body::new(body.collect().await?)
            } else {
                Body::new(body)
            };
            Ok::<_, hyper::Error>(Response::from_parts(head, body))
        };
        // A call that cannot be repeated gets its whole deadline at one replica.
        let patience = if matches!(kind, Kind::Repeatable | Kind::Stream) {
            TRY_TIMEOUT
        } else {
            Duration::MAX
        };
        let (cause, avoid) = match timeout(patience, exchange).await {
            Ok(Ok(response)) => {
                // It answers, but says that it cannot help: it may have lost its database, or not have its keys yet.
                if response
                    .headers()
                    .get("grpc-status")
                    .is_some_and(|code| Code::from_bytes(code.as_bytes()) == Code::Unavailable)
                {
                    replica.avoid(AVOID_FAILED);
                }
                return Ok(response);
            }
            Ok(Err(error)) => (
                error
                    .source()
                    .map_or_else(|| error.to_string(), ToString::to_string),
                AVOID_FAILED,
            ),
            Err(_) => (format!("no answer within {TRY_TIMEOUT:?}"), AVOID_SILENT),
        };
        replica.avoid(avoid);
        Err(self.unavailable(cause))
    }
}

impl Replica {
    fn avoid(&self, how_long: Duration) {
        *self.avoid_until.lock() = Instant::now() + how_long;
    }
}

async fn handshake(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
) -> hyper::Result<SendRequest<Body>> {
    let (sender, connection) = http2::Builder::new(TokioExecutor::new())
        .timer(TokioTimer::new())
        .keep_alive_interval(KEEP_ALIVE)
        .keep_alive_timeout(KEEP_ALIVE)
        .keep_alive_while_idle(true)
        .handshake(TokioIo::new(stream))
        .await?;
    tokio::spawn(connection);
    Ok(sender)
}
