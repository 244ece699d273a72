//! Accepts clients over TCP and TLS.
//!
//! PROXY headers and handshakes are read here, away from the workers' threads, where they cannot
//! hold up a packet.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use actrix_host::{ProxyProtocol, Quota, Slot, Watched, address_key};
use rustls::{ServerConfig, ServerConnection};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
};
use tokio_rustls::TlsAcceptor;

/// How long a client may take over its TLS handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// A client's stream that is ready for a worker to serve.
pub(crate) struct AcceptedStream {
    pub(super) socket: std::net::TcpStream,
    /// The TLS session, whose handshake is complete. It is `None` for plain TCP.
    pub(super) tls: Option<ServerConnection>,
    /// The client's address, which a trusted proxy may have given.
    pub(super) client: SocketAddr,
    pub(super) slots: StreamSlots,
}

/// Counts a stream against its listener's limit and its address's quota, until it is dropped.
pub(super) struct StreamSlots {
    _listener: OwnedSemaphorePermit,
    _address: Slot<IpAddr>,
}

/// Accepts the streams of one TCP or TLS listener.
pub(crate) struct Acceptor {
    pub listener: TcpListener,
    /// The certificate and settings of a TLS listener. It is `None` for plain TCP.
    pub tls_config: Option<Watched<ServerConfig>>,
    /// The most streams of this listener that may be open at once.
    pub max_streams: usize,
    /// Limits the open streams of each client address, over all listeners.
    pub streams_per_address: Arc<Quota<IpAddr>>,
    pub proxies: Arc<ProxyProtocol>,
}

impl Acceptor {
    /// Accepts for ever, and calls `deliver` with each stream's running number and the stream. A
    /// stream that is over either limit is closed at once.
    pub(crate) async fn run(
        self,
        deliver: impl FnOnce(usize, AcceptedStream) + Clone + Send + 'static,
    ) {
        let permits = Arc::new(Semaphore::new(self.max_streams));
        let acceptor = Arc::new(self);

        for number in (0..usize::MAX).cycle() {
            let (socket, remote) = actrix_host::accept(&acceptor.listener).await;
            let Ok(permit) = permits.clone().try_acquire_owned() else {
                continue;
            };

            let acceptor = acceptor.clone();
            let deliver = deliver.clone();
            tokio::spawn(async move {
                if let Some(stream) = acceptor.admit(socket, remote, permit).await {
                    deliver(number, stream);
                }
            });
        }
    }

    /// Finds the client of a stream from `remote`, counts it and completes its handshake. Gives
    /// `None` if the stream is to be closed.
    async fn admit(
        &self,
        mut socket: TcpStream,
        remote: SocketAddr,
        permit: OwnedSemaphorePermit,
    ) -> Option<AcceptedStream> {
        // Only a proxy may wait uncounted for its first bytes. Anyone else could fill the listener
        // with silent streams.
        let mut address_slot = None;
        if !self.proxies.trusts(remote.ip()) {
            address_slot = Some(self.take_address_slot(remote)?);
        }

        let client = self.proxies.client_address(&mut socket, remote).await?;
        let slots = StreamSlots {
            _listener: permit,
            _address: address_slot.or_else(|| self.take_address_slot(client))?,
        };

        let tls_config = self.tls_config.as_ref().map(Watched::get);
        let handshake = handshake(socket, tls_config, client, slots);
        match tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await {
            Ok(Ok(stream)) => return Some(stream),
            Ok(Err(error)) => tracing::debug!(address = %client, %error, "TLS handshake failed"),
            Err(_) => tracing::debug!(address = %client, "TLS handshake timed out"),
        }
        None
    }

    /// Counts a stream against the quota of `client`, unless that is used up.
    fn take_address_slot(&self, client: SocketAddr) -> Option<Slot<IpAddr>> {
        self.streams_per_address.take(address_key(client.ip()))
    }
}

/// Performs the TLS handshake if there is to be one, and takes the socket out of the runtime.
async fn handshake(
    socket: TcpStream,
    tls_config: Option<Arc<ServerConfig>>,
    client: SocketAddr,
    slots: StreamSlots,
) -> io::Result<AcceptedStream> {
    let Some(tls_config) = tls_config else {
        return Ok(AcceptedStream {
            socket: socket.into_std()?,
            tls: None,
            client,
            slots,
        });
    };

    let encrypted = TlsAcceptor::from(tls_config).accept(socket).await?;
    let (socket, session) = encrypted.into_inner();
    Ok(AcceptedStream {
        socket: socket.into_std()?,
        tls: Some(session),
        client,
        slots,
    })
}

#[cfg(test)]
mod tests {
    use actrix_time::Clock;
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        sync::mpsc,
    };

    use super::*;

    /// Checks that an acceptor with these limits keeps three streams, closes all further ones, and
    /// accepts another once one of the three has ended.
    async fn assert_keeps_three_streams(max_streams: usize, per_address: u32) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let acceptor = Acceptor {
            listener,
            tls_config: None,
            max_streams,
            streams_per_address: Arc::new(Quota::new(per_address)),
            proxies: Arc::new(ProxyProtocol::new("none", Vec::new(), &Clock::system())),
        };
        let (sender, mut delivered) = mpsc::channel(1);
        tokio::spawn(acceptor.run(move |_number, stream| {
            _ = sender.try_send(stream);
        }));

        let mut streams = Vec::new();
        for number in 0..50 {
            let stream = connect(address, &mut delivered).await;
            assert_eq!(stream.is_some(), number < 3);
            streams.push(stream);
        }

        streams[0] = None;
        assert!(connect(address, &mut delivered).await.is_some());
    }

    /// Connects to the acceptor. Gives the server's end, or `None` if the acceptor closed it.
    async fn connect(
        address: SocketAddr,
        delivered: &mut mpsc::Receiver<AcceptedStream>,
    ) -> Option<AcceptedStream> {
        let mut client = TcpStream::connect(address).await.unwrap();
        // This byte shows that no PROXY header is coming.
        _ = client.write_u8(0).await;

        tokio::select! {
            stream = delivered.recv() => stream,
            _closed = client.read_u8() => None,
        }
    }

    #[tokio::test]
    async fn streams_beyond_the_listeners_limit_are_closed_until_one_ends() {
        assert_keeps_three_streams(3, 0).await;
    }

    #[tokio::test]
    async fn streams_beyond_the_quota_of_an_address_are_closed_until_one_ends() {
        assert_keeps_three_streams(100, 3).await;
    }
}
