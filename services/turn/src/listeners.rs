//! The sockets that clients reach the server at.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
};

use actrix_host::{BindError, bind_one_family};
use tokio::net::TcpListener;

use crate::udp;

/// The setting that an error names for a UDP or TCP address.
const LISTEN_SETTING: &str = "turn.listen";
/// The setting that an error names for a TLS address.
const TLS_LISTEN_SETTING: &str = "turn.tls_listen";

/// The most addresses in `turn.listen`. A 5-tuple names its listener in one byte.
const MAX_LISTENERS: usize = u8::MAX as usize + 1;

/// How often the kernel is asked for a free UDP port, in search of one that is free for TCP too.
const MAX_FREE_PORT_ATTEMPTS: usize = 16;

/// The service's listening sockets, which are bound before it starts.
pub struct Listeners {
    /// For each worker, a socket of its own on each address.
    pub(crate) udp: Vec<Vec<UdpSocket>>,
    pub(crate) tcp: Vec<TcpListener>,
    pub(crate) tls: Vec<TcpListener>,
    addresses: Vec<SocketAddr>,
}

impl Listeners {
    /// Listens on UDP and TCP at each address in `plain`, and on TLS at each address in `tls`.
    ///
    /// Port 0 stands for any free port. The service will run `workers` threads, and at least one.
    pub fn bind(
        plain: &[SocketAddr],
        tls: &[SocketAddr],
        workers: usize,
    ) -> Result<Self, BindError> {
        if let Some(&excess) = plain.get(MAX_LISTENERS) {
            let problem = format!(
                "at most {MAX_LISTENERS} addresses can be listed; 0.0.0.0 and [::] stand for all"
            );
            return Err(listen_error(excess, io::Error::other(problem)));
        }

        let mut addresses = Vec::new();
        let mut tcp_listeners = Vec::new();
        for &address in plain {
            let claimed = claim_port(address)?;
            addresses.push(claimed.address);
            tcp_listeners.push(claimed.tcp);
        }

        let mut udp_listeners = Vec::new();
        for _ in 0..workers.max(1) {
            udp_listeners.push(bind_udp_listeners(&addresses)?);
        }

        let mut tls_listeners = Vec::new();
        for &address in tls {
            let listener = bind_one_family(TLS_LISTEN_SETTING, address)?;
            if let Ok(bound) = listener.local_addr() {
                addresses.push(bound);
            }
            tls_listeners.push(listener);
        }

        Ok(Self {
            udp: udp_listeners,
            tcp: tcp_listeners,
            tls: tls_listeners,
            addresses,
        })
    }

    /// Where the service listens, with free ports filled in: UDP and TCP first, and then TLS.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }
}

/// An address whose TCP port this process has taken, and whose UDP port was found to be free.
struct ClaimedPort {
    /// The address, with the port filled in if any free one was asked for.
    address: SocketAddr,
    tcp: TcpListener,
}

/// Claims `address` for both TCP and UDP. If any free port will do, it tries several.
fn claim_port(address: SocketAddr) -> Result<ClaimedPort, BindError> {
    if address.port() == 0 {
        for _ in 1..MAX_FREE_PORT_ATTEMPTS {
            if let Ok(claimed) = try_claim_port(address) {
                return Ok(claimed);
            }
        }
    }
    try_claim_port(address)
}

/// Checks that the UDP port of `address` is free, and takes the TCP port of the same number.
///
/// The workers' UDP sockets share their port, so they alone would not notice another process on it.
fn try_claim_port(address: SocketAddr) -> Result<ClaimedPort, BindError> {
    let address = probe_udp(address).map_err(|cause| listen_error(address, cause))?;
    let tcp = bind_one_family(LISTEN_SETTING, address)?;
    Ok(ClaimedPort { address, tcp })
}

/// Binds `address` for a moment, and gives it back with the port that the kernel assigned.
fn probe_udp(address: SocketAddr) -> io::Result<SocketAddr> {
    udp::bind_exclusive(address)?.local_addr()
}

/// Binds one worker's UDP listeners.
fn bind_udp_listeners(addresses: &[SocketAddr]) -> Result<Vec<UdpSocket>, BindError> {
    let mut sockets = Vec::new();
    for &address in addresses {
        let socket = udp::bind_listener(address).map_err(|cause| listen_error(address, cause))?;
        sockets.push(socket);
    }
    Ok(sockets)
}

/// The error for an address in `turn.listen` that cannot be bound.
fn listen_error(address: SocketAddr, cause: io::Error) -> BindError {
    BindError {
        setting: LISTEN_SETTING,
        address,
        cause,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_addresses_than_a_five_tuple_can_name_are_refused() {
        let addresses = [SocketAddr::from(([127, 0, 0, 1], 0)); MAX_LISTENERS + 1];
        let error = Listeners::bind(&addresses, &[], 1).err().unwrap();
        assert!(error.to_string().contains("at most 256 addresses"));
    }
}
