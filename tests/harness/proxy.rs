//! A TCP proxy, which plays a load balancer or a network that stops carrying bytes.

use std::net::SocketAddr;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::watch,
    task::JoinSet,
};
use tokio_util::task::AbortOnDropHandle;

const BUFFER_BYTES: usize = 16 * 1024;

/// Whether a proxy passes bytes on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Traffic {
    Flowing,
    Stalled,
}

/// Spreads TCP streams over its backends, round robin. Dropping it closes every stream.
pub struct Proxy {
    /// The address on which it listens.
    pub address: SocketAddr,
    traffic: watch::Sender<Traffic>,
    _accepting: AbortOnDropHandle<()>,
}

impl Proxy {
    /// Starts a proxy to these `HOST:PORT` backends, on any free loopback port.
    pub async fn to(backends: &[String]) -> Self {
        Self::on("127.0.0.1:0", backends).await
    }

    /// Starts a proxy to these `HOST:PORT` backends, which listens on `address`.
    pub async fn on(address: &str, backends: &[String]) -> Self {
        let listener = TcpListener::bind(address).await.unwrap();
        let address = listener.local_addr().unwrap();

        let (traffic, traffic_changes) = watch::channel(Traffic::Flowing);
        let accepting = tokio::spawn(accept(listener, backends.to_vec(), traffic_changes));

        Self {
            address,
            traffic,
            _accepting: AbortOnDropHandle::new(accepting),
        }
    }

    /// Holds back all bytes, in both directions, without closing any stream.
    pub fn stall(&self) {
        self.traffic.send_replace(Traffic::Stalled);
    }

    /// Passes bytes on again, beginning with those that were held back.
    pub fn resume(&self) {
        self.traffic.send_replace(Traffic::Flowing);
    }
}

/// Accepts clients, and gives each the backends in an order that begins with the next one.
async fn accept(
    listener: TcpListener,
    mut backends: Vec<String>,
    traffic: watch::Receiver<Traffic>,
) {
    // The set aborts its tasks when this future is dropped.
    let mut clients = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        backends.rotate_left(1);
        clients.spawn(serve(client, backends.clone(), traffic.clone()));
    }
}

/// Joins a client to the first backend that accepts, until both directions have ended.
async fn serve(client: TcpStream, backends: Vec<String>, traffic: watch::Receiver<Traffic>) {
    let Some(server) = connect_to_first(&backends).await else {
        return;
    };
    _ = client.set_nodelay(true);
    _ = server.set_nodelay(true);

    let (from_client, to_client) = client.into_split();
    let (from_server, to_server) = server.into_split();
    tokio::join!(
        copy(from_client, to_server, traffic.clone()),
        copy(from_server, to_client, traffic),
    );
}

async fn connect_to_first(backends: &[String]) -> Option<TcpStream> {
    for backend in backends {
        if let Ok(server) = TcpStream::connect(backend).await {
            return Some(server);
        }
    }
    None
}

/// Copies one direction of a stream. A stall holds back the stream's end as well as its bytes.
async fn copy(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    mut traffic: watch::Receiver<Traffic>,
) {
    let mut buffer = vec![0; BUFFER_BYTES];
    loop {
        let length = from.read(&mut buffer).await.unwrap_or(0);
        _ = traffic.wait_for(|state| *state == Traffic::Flowing).await;

        if length == 0 {
            return;
        }
        if to.write_all(&buffer[..length]).await.is_err() {
            return;
        }
    }
}
