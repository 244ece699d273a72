//! One worker's UDP sockets: its listeners, and one socket for each of its relayed ports.

use std::{
    io::{self, IoSliceMut},
    net::SocketAddr,
};

use foldhash::HashMap;
use mio::{Interest, Registry, net::UdpSocket};
use quinn_udp::{RecvMeta, UdpSocketState};

use super::source::Source;
use crate::udp;

/// The UDP sockets that one worker receives at and sends from.
pub(super) struct UdpSockets {
    /// The sockets for clients, in the order of `turn.listen`.
    listeners: Vec<Listener>,
    /// The sockets for peers, by port.
    relayed_ports: HashMap<u16, UdpSocket>,
    /// Knows which batched calls the kernel supports. One serves all the sockets.
    offload: UdpSocketState,
    /// Each socket is registered here, so that it wakes the worker.
    registry: Registry,
}

struct Listener {
    socket: UdpSocket,
    /// Whether the socket is bound to every address of the host.
    is_wildcard: bool,
}

impl UdpSockets {
    /// Prepares the worker's listeners, and registers them. There must be at least one, and no
    /// more than a byte can number.
    pub(super) fn new(bound: Vec<std::net::UdpSocket>, registry: Registry) -> io::Result<Self> {
        let mut listeners = Vec::new();
        let mut offload = None;

        for (index, socket) in bound.into_iter().enumerate() {
            let index = u8::try_from(index).map_err(io::Error::other)?;

            // Making the state also sets the socket's options, so it is done for each listener.
            offload = Some(UdpSocketState::new((&socket).into())?);
            let address = socket.local_addr()?;
            #[cfg(target_os = "linux")]
            allow_fragmentation(&socket, address)?;

            let mut socket = UdpSocket::from_std(socket);
            let token = Source::Listener(index).into();
            registry.register(&mut socket, token, Interest::READABLE)?;
            listeners.push(Listener {
                socket,
                is_wildcard: address.ip().is_unspecified(),
            });
        }

        let Some(offload) = offload else {
            return Err(io::Error::other("turn.listen is empty"));
        };
        Ok(Self {
            listeners,
            relayed_ports: HashMap::default(),
            offload,
            registry,
        })
    }

    /// The socket that `source` names, if it is an open UDP socket.
    pub(super) fn get(&self, source: Source) -> Option<&UdpSocket> {
        match source {
            Source::Listener(index) => {
                let listener = self.listeners.get(usize::from(index))?;
                Some(&listener.socket)
            }
            Source::RelayedPort(port) => self.relayed_ports.get(&port),
            Source::Inbox | Source::Stream(_) => None,
        }
    }

    /// What sends a run of datagrams in one call, on any of these sockets.
    pub(super) fn offload(&self) -> &UdpSocketState {
        &self.offload
    }

    /// Whether this listener is bound to every address, and must be told which to send from.
    pub(super) fn is_wildcard(&self, listener: u8) -> bool {
        let listener = self.listeners.get(usize::from(listener));
        listener.is_some_and(|listener| listener.is_wildcard)
    }

    /// Receives one batch from the socket of `source`, and gives the number of buffers it filled.
    pub(super) fn receive(
        &self,
        source: Source,
        buffers: &mut [IoSliceMut<'_>],
        metas: &mut [RecvMeta],
    ) -> usize {
        let Some(socket) = self.get(source) else {
            return 0;
        };
        let received = self.offload.recv(socket.into(), buffers, metas);
        received.unwrap_or(0)
    }

    /// Binds and registers the socket of a relayed transport address.
    pub(super) fn open_relayed_port(&mut self, address: SocketAddr) -> io::Result<()> {
        let mut socket = UdpSocket::from_std(udp::bind_exclusive(address)?);
        let token = Source::RelayedPort(address.port()).into();
        self.registry
            .register(&mut socket, token, Interest::READABLE)?;

        self.relayed_ports.insert(address.port(), socket);
        Ok(())
    }

    pub(super) fn close_relayed_port(&mut self, port: u16) {
        self.relayed_ports.remove(&port);
    }
}

/// Lets the kernel fragment what is sent from `socket`, which is bound to `address`.
///
/// [`UdpSocketState::new`] forbids fragmentation, as QUIC requires. A relay must pass on datagrams
/// of whatever size it is given.
#[cfg(target_os = "linux")]
fn allow_fragmentation(socket: &std::net::UdpSocket, address: SocketAddr) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{setsockopt, sockopt::Ipv6DontFrag};
    use rustix::net::sockopt::{
        Ipv4PathMtuDiscovery, Ipv6PathMtuDiscovery, set_ip_mtu_discover, set_ipv6_mtu_discover,
    };

    if address.is_ipv4() {
        set_ip_mtu_discover(socket, Ipv4PathMtuDiscovery::DONT)?;
    } else {
        set_ipv6_mtu_discover(socket, Ipv6PathMtuDiscovery::WANT)?;
        setsockopt(socket.as_raw_fd(), Ipv6DontFrag, &false)?;
    }
    Ok(())
}
