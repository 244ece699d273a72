//! One replica of a callee, as a client sees it: its address, its HTTP/2 connection, and whether it
//! has failed lately.

use std::{net::SocketAddr, time::Duration};

use actrix_host::Watched;
use hyper::client::conn::http2::{self, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use parking_lot::Mutex;
use rustls::ClientConfig;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time::Instant,
};
use tokio_rustls::TlsConnector;
use tonic::body::Body;
use tower::BoxError;

use crate::party::Party;

/// The time between HTTP/2 pings, and also the time allowed for an answer to one. A connection to
/// a silent peer is therefore closed after twice this.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(3);

pub(crate) struct Replica {
    pub address: SocketAddr,
    /// The sending half of the connection. Its lock is held while connecting, so that concurrent
    /// calls open only one.
    sender: tokio::sync::Mutex<Option<SendRequest<Body>>>,
    /// Until this time, the balancer prefers the other replicas.
    avoided_until: Mutex<Instant>,
}

impl Replica {
    /// A replica that is neither connected nor avoided.
    pub(crate) fn new(address: SocketAddr) -> Self {
        Self {
            address,
            sender: tokio::sync::Mutex::new(None),
            avoided_until: Mutex::new(Instant::now()),
        }
    }

    /// Makes the balancer prefer the other replicas for a while.
    pub(crate) fn avoid_for(&self, duration: Duration) {
        *self.avoided_until.lock() = Instant::now() + duration;
    }

    /// For how much longer the replica is avoided; zero if it is not.
    pub(crate) fn remaining_avoidance(&self, now: Instant) -> Duration {
        self.avoided_until.lock().saturating_duration_since(now)
    }

    /// A handle for sending requests, on the open connection or else on a new one. With TLS, the
    /// replica's certificate must bear the name of `callee`.
    pub(crate) async fn connect(
        &self,
        callee: Party,
        tls: Option<&Watched<ClientConfig>>,
    ) -> Result<SendRequest<Body>, BoxError> {
        let mut current = self.sender.lock().await;
        if let Some(sender) = current.as_ref()
            && !sender.is_closed()
        {
            return Ok(sender.clone());
        }

        let stream = TcpStream::connect(self.address).await?;
        stream.set_nodelay(true)?;

        let sender = match tls {
            None => handshake(stream).await?,
            Some(tls) => {
                let name = callee.tls_name().try_into()?;
                let connector = TlsConnector::from(tls.get());
                // The box keeps the large TLS handshake out of every call's future.
                let stream = Box::pin(connector.connect(name, stream)).await?;
                handshake(stream).await?
            }
        };
        *current = Some(sender.clone());
        Ok(sender)
    }
}

/// Starts HTTP/2 on a stream, and drives the connection in a task of its own.
async fn handshake(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
) -> hyper::Result<SendRequest<Body>> {
    let (sender, connection) = http2::Builder::new(TokioExecutor::new())
        .timer(TokioTimer::new())
        .keep_alive_interval(KEEP_ALIVE_INTERVAL)
        .keep_alive_timeout(KEEP_ALIVE_INTERVAL)
        .keep_alive_while_idle(true)
        .handshake(TokioIo::new(stream))
        .await?;
    tokio::spawn(connection);
    Ok(sender)
}
