//! The relay's listening sockets, and the addresses that follow from them.

use std::{
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
};

use actrix_host::{BindError, interface_addresses};
use anyhow::Context;
use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

use crate::machine::{Family, RelayAddress, Site};

/// Rides out a pause of a worker. Without privileges the kernel lowers it to `net.core.rmem_max`.
const BUFFER_BYTES: usize = 8 << 20;
const FREE_PORT_TRIES: usize = 16;

pub struct Listeners {
    /// For each worker, its own socket on each address; the kernel keeps a client with one of them.
    pub(crate) udp: Vec<Vec<UdpSocket>>,
    pub(crate) tcp: Vec<TcpListener>,
    pub(crate) tls: Vec<TcpListener>,
    addresses: Vec<SocketAddr>,
}

pub(crate) fn udp_socket(address: SocketAddr, shared: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if shared {
        socket.set_reuse_port(true)?;
    }
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn listening_socket(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = udp_socket(address, true)?;
    // Smaller buffers still work.
    _ = socket.set_recv_buffer_size(BUFFER_BYTES);
    _ = socket.set_send_buffer_size(BUFFER_BYTES);
    #[cfg(target_os = "linux")]
    let _ = rustix::net::sockopt::set_socket_recv_buffer_size_force(&socket, BUFFER_BYTES);
    Ok(socket.into())
}

/// Takes the TCP port, and finds the UDP port of the same number free. Shared sockets alone would not notice another
/// process on it.
fn claim(address: SocketAddr) -> Result<(SocketAddr, TcpListener), BindError> {
    let claim = || {
        let probe =
            udp_socket(address, false).and_then(|probe| UdpSocket::from(probe).local_addr());
        let address = probe.map_err(|cause| BindError {
            setting: "turn.listen",
            address,
            cause,
        })?;
        Ok((
            address,
            actrix_host::bind_one_family("turn.listen", address)?,
        ))
    };
    let tries = if address.port() == 0 {
        FREE_PORT_TRIES
    } else {
        1
    };
    (1..tries).fold(claim(), |claimed, _| claimed.or_else(|_| claim()))
}

impl Listeners {
    /// Listens on UDP and TCP at each of `plain`, and on TLS at each of `tls`.
    pub fn bind(
        plain: &[SocketAddr],
        tls: &[SocketAddr],
        workers: usize,
    ) -> Result<Self, BindError> {
        let (mut addresses, tcp): (Vec<_>, Vec<_>) = plain
            .iter()
            .copied()
            .map(claim)
            .collect::<Result<Vec<_>, _>>()?
            .into_iter()
            .unzip();
        let socket = |&address| {
            listening_socket(address).map_err(|cause| BindError {
                setting: "turn.listen",
                address,
                cause,
            })
        };
        let udp = (0..workers.max(1))
            .map(|_| addresses.iter().map(socket).collect())
            .collect::<Result<_, _>>()?;
        let tls: Vec<_> = tls
            .iter()
            .map(|&address| actrix_host::bind_one_family("turn.tls_listen", address))
            .collect::<Result<_, _>>()?;
        addresses.extend(tls.iter().filter_map(|listener| listener.local_addr().ok()));
        Ok(Self {
            udp,
            tcp,
            tls,
            addresses,
        })
    }

    /// Where it listens, with free ports filled in: UDP and TCP first, then TLS.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// Relayed ports are bound to the first listening address of their family.
    pub(crate) fn site(&self, advertised: &[IpAddr]) -> anyhow::Result<Site> {
        let mut site = Site {
            own: interface_addresses(),
            listeners: self.addresses.clone(),
            relays: [None, None],
        };
        for family in [Family::V4, Family::V6] {
            let of_family = |ip: &IpAddr| Family::of(*ip) == family;
            let told = advertised.iter().copied().find(of_family);
            let Some(bound) = self.addresses.iter().map(SocketAddr::ip).find(of_family) else {
                anyhow::ensure!(
                    told.is_none(),
                    "turn.advertise has an address of a family that turn.listen does not listen on"
                );
                continue;
            };
            let guess = || {
                if bound.is_unspecified() {
                    site.own.iter().copied().find(of_family)
                } else {
                    Some(bound)
                }
            };
            let advertised = told.or_else(guess).with_context(|| {
                format!("this host has no address for {bound}; set turn.advertise")
            })?;
            anyhow::ensure!(
                !advertised.is_unspecified(),
                "turn.advertise must be an address that peers can reach, not {advertised}"
            );
            if told.is_none() && bound.is_unspecified() {
                tracing::warn!(%advertised, "turn.advertise is not set; peers must be able to reach this address");
            }
            site.own.push(advertised);
            site.relays[family as usize] = Some(RelayAddress { bound, advertised });
        }
        Ok(site)
    }
}
