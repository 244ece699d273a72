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

/// A TCP proxy: a load balancer over its backends, and a link that can stall without closing.
pub struct Proxy {
    pub address: SocketAddr,
    stalled: watch::Sender<bool>,
    _task: AbortOnDropHandle<()>,
}

impl Proxy {
    pub async fn to(backends: &[String]) -> Self {
        Self::on("127.0.0.1:0", backends).await
    }

    pub async fn on(address: &str, backends: &[String]) -> Self {
        let (listener, mut backends, (stalled, stalls)) = (
            TcpListener::bind(address).await.unwrap(),
            backends.to_vec(),
            watch::channel(false),
        );
        let address = listener.local_addr().unwrap();
        let task = tokio::spawn(async move {
            let mut links = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                backends.rotate_left(1);
                links.spawn(link(client, backends.clone(), stalls.clone()));
            }
        });
        Self {
            address,
            stalled,
            _task: AbortOnDropHandle::new(task),
        }
    }

    pub fn stall(&self, stalled: bool) {
        self.stalled.send_replace(stalled);
    }
}

async fn link(client: TcpStream, backends: Vec<String>, stalls: watch::Receiver<bool>) {
    for backend in backends {
        if let Ok(server) = TcpStream::connect(backend).await {
            _ = (client.set_nodelay(true), server.set_nodelay(true));
            let ((from_client, to_client), (from_server, to_server)) =
                (client.into_split(), server.into_split());
            tokio::join!(
                pump(from_client, to_server, stalls.clone()),
                pump(from_server, to_client, stalls)
            );
            return;
        }
    }
}

async fn pump(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, mut stalls: watch::Receiver<bool>) {
    let mut buffer = vec![0; 16 * 1024];
    loop {
        let read = from.read(&mut buffer).await.unwrap_or(0);
        _ = stalls.wait_for(|stalled| !stalled).await;
        if read == 0 || to.write_all(&buffer[..read]).await.is_err() {
            return;
        }
    }
}
