//! Takes TCP and TLS clients in. Handshakes happen here, off the workers' threads, where they cannot hold up a packet.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use actrix_host::{Quota, Slot, Watched, address_key};
use rustls::{ServerConfig, ServerConnection};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
};
use tokio_rustls::TlsAcceptor;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Accepted {
    pub socket: std::net::TcpStream,
    pub tls: Option<ServerConnection>,
    pub address: SocketAddr,
    pub slots: (OwnedSemaphorePermit, Slot<IpAddr>),
}

/// Gives each stream to `adopt` with a running number, and closes those beyond `room` or their address's quota.
pub(super) async fn accept(
    listener: TcpListener,
    certificate: Option<Watched<ServerConfig>>,
    room: usize,
    per_address: &Quota<IpAddr>,
    adopt: impl FnOnce(usize, Accepted) + Clone + Send + 'static,
) {
    let room = Arc::new(Semaphore::new(room));
    for number in (0..usize::MAX).cycle() {
        let (socket, address) = actrix_host::accept(&listener).await;
        let Some(slots) = room
            .clone()
            .try_acquire_owned()
            .ok()
            .zip(per_address.take(address_key(address.ip())))
        else {
            continue;
        };
        let (adopt, certificate) = (adopt.clone(), certificate.as_ref().map(Watched::get));
        tokio::spawn(async move {
            match tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake(socket, certificate)).await {
                Ok(Ok((socket, tls))) => adopt(
                    number,
                    Accepted {
                        socket,
                        tls,
                        address,
                        slots,
                    },
                ),
                Ok(Err(error)) => tracing::debug!(%address, %error, "TLS handshake failed"),
                Err(_) => tracing::debug!(%address, "TLS handshake timed out"),
            }
        });
    }
}

async fn handshake(
    socket: TcpStream,
    certificate: Option<Arc<ServerConfig>>,
) -> io::Result<(std::net::TcpStream, Option<ServerConnection>)> {
    let Some(certificate) = certificate else {
        return Ok((socket.into_std()?, None));
    };
    let (socket, tls) = TlsAcceptor::from(certificate)
        .accept(socket)
        .await?
        .into_inner();
    Ok((socket.into_std()?, Some(tls)))
}

#[cfg(test)]
mod tests {
    use tokio::{io::AsyncReadExt, sync::mpsc};

    use super::*;

    #[tokio::test]
    async fn streams_beyond_either_limit_are_closed_until_one_ends() {
        for (room, per_address) in [(3, 0), (100, 3)] {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let (address, (adopting, mut adopted)) =
                (listener.local_addr().unwrap(), mpsc::channel(1));
            let adopt = move |_, accepted| _ = adopting.try_send(accepted);
            tokio::spawn(async move {
                accept(listener, None, room, &Quota::new(per_address), adopt).await
            });
            let mut connect = async || {
                let mut client = TcpStream::connect(address).await.unwrap();
                tokio::select! {
                    accepted = adopted.recv() => accepted,
                    _closed = client.read_u8() => None,
                }
            };
            let mut held = Vec::new();
            for number in 0..50 {
                held.push(connect().await);
                assert_eq!(held[number].is_some(), number < 3);
            }
            held[0] = None;
            assert!(connect().await.is_some());
        }
    }
}
