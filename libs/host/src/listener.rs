//! Opening TCP ports, and accepting connections on them.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};

/// How many connections may wait to be accepted. It leaves room for many actors reconnecting at
/// once. The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;

/// The pause after a failed accept, so that a lack of file descriptors does not cause a busy loop.
const ACCEPT_RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// A port that could not be opened.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address} ({setting}): {cause}")]
pub struct BindError {
    /// The name of the setting that gave the address, so that the operator knows what to change.
    pub setting: &'static str,
    pub address: SocketAddr,
    pub cause: io::Error,
}

/// The address families that a listener on the IPv6 wildcard address, `[::]`, accepts.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Families {
    Both,
    Ipv6Only,
}

/// Listens on `address`, which came from `setting`. A listener on `[::]` accepts IPv4 too.
pub fn bind(setting: &'static str, address: SocketAddr) -> Result<TcpListener, BindError> {
    listen(address, Families::Both).map_err(|cause| BindError {
        setting,
        address,
        cause,
    })
}

/// Listens as [`bind`] does, except that `[::]` leaves IPv4 to another listener.
pub fn bind_one_family(
    setting: &'static str,
    address: SocketAddr,
) -> Result<TcpListener, BindError> {
    listen(address, Families::Ipv6Only).map_err(|cause| BindError {
        setting,
        address,
        cause,
    })
}

fn listen(address: SocketAddr, families: Families) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(families == Families::Ipv6Only)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;

    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

/// Waits for the next connection, and returns it with the peer's address.
///
/// This never fails: an error, such as running out of file descriptors, is waited out. An IPv4 peer
/// has an IPv4 address, even if the listener is on `[::]`.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                // This fails only if the peer has gone, which the first read reports.
                _ = stream.set_nodelay(true);
                let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
                return (stream, peer);
            }
            // The peer gave up while it waited in the backlog.
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_RETRY_INTERVAL).await;
            }
        }
    }
}

/// Lists this host's addresses: first those that other hosts may reach, then the loopback
/// addresses, and last the link-local ones.
pub fn interface_addresses() -> Vec<IpAddr> {
    let mut interfaces = if_addrs::get_if_addrs().unwrap_or_default();
    interfaces.sort_by_key(|interface| (interface.is_link_local(), interface.is_loopback()));
    interfaces.iter().map(if_addrs::Interface::ip).collect()
}
