//! Decides which peers a client may reach.
//!
//! A TURN server stands inside a network, and must not give its clients a way into that network.
//! It may therefore refuse any peer address with 403 (RFC 8656, sections 10.2 and 12.2).

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    ops::RangeInclusive,
    sync::{Arc, LazyLock},
};

use ipnet::IpNet;

use super::{
    addresses::Family,
    own_addresses::OwnAddresses,
    request::{ErrorCode, FAMILY_MISMATCH, FORBIDDEN_PEER},
};
use crate::config::Config;

/// The ranges that are refused unless the operator allows them: what IANA's special-purpose
/// registries mark as not globally reachable, multicast, and Azure's host address.
static SPECIAL_RANGES: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let ranges = [
        "0.0.0.0/8",        // "this network"
        "10.0.0.0/8",       // private
        "100.64.0.0/10",    // shared, for carrier-grade NAT
        "127.0.0.0/8",      // loopback
        "168.63.129.16/32", // Azure's host address
        "169.254.0.0/16",   // link-local
        "172.16.0.0/12",    // private
        "192.0.0.0/24",     // protocol assignments
        "192.0.2.0/24",     // documentation
        "192.88.99.0/24",   // 6to4 anycast
        "192.168.0.0/16",   // private
        "198.18.0.0/15",    // benchmarking
        "198.51.100.0/24",  // documentation
        "203.0.113.0/24",   // documentation
        "224.0.0.0/3",      // multicast, reserved and broadcast
        "::/3",             // outside global unicast, which is 2000::/3
        "4000::/2",         // outside global unicast
        "8000::/1",         // outside global unicast
        "2001::/23",        // protocol assignments, Teredo among them
        "2001:db8::/32",    // documentation
        "3fff::/20",        // documentation
    ];
    ranges
        .into_iter()
        .filter_map(|range| range.parse().ok())
        .collect()
});

/// Which ports of a peer's IP address a client may send to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AllowedPorts {
    /// All of them, because the address is another host's.
    All,
    /// All but the server's listeners. The address is this host's, and the operator has allowed it.
    AllButListeners,
    /// Only the relayed ports of allocations. The address is the server's advertised one.
    RelayedOnly,
}

/// A peer that has passed the filter.
#[derive(Clone, Copy)]
pub(super) struct AllowedPeer {
    pub address: SocketAddr,
    /// The filter's verdict on the IP address, kept so that no packet has to search the ranges.
    pub ports: AllowedPorts,
}

/// What a client names a peer for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PeerUse {
    Permission,
    ChannelBinding,
}

/// The operator's rules for peers, together with the addresses that belong to the server itself.
pub(super) struct PeerFilter {
    /// The exceptions to [`SPECIAL_RANGES`] and to the refusal of this host's own addresses.
    allowed_ranges: Vec<IpNet>,
    /// Further ranges to refuse. They win over `allowed_ranges`.
    denied_ranges: Vec<IpNet>,
    relayed_ports: RangeInclusive<u16>,
    /// Where the server listens for clients, over any transport.
    listeners: Vec<SocketAddr>,
    own_addresses: Arc<OwnAddresses>,
}

impl PeerFilter {
    pub(super) fn new(
        config: &Config,
        listeners: Vec<SocketAddr>,
        own_addresses: Arc<OwnAddresses>,
    ) -> Self {
        Self {
            allowed_ranges: config.allowed_peers.clone(),
            denied_ranges: config.denied_peers.clone(),
            relayed_ports: config.ports.clone(),
            listeners,
            own_addresses,
        }
    }

    /// Checks a peer that a client names for an allocation of the family `relayed_family`
    /// (RFC 8656, sections 10.2 and 12.2).
    pub(super) fn check(
        &self,
        peer: SocketAddr,
        relayed_family: Family,
        peer_use: PeerUse,
    ) -> Result<AllowedPeer, ErrorCode> {
        let verdict = self
            .allowed_ports(peer.ip())
            .filter(|&ports| self.may_name_port(ports, peer.port(), peer_use));

        // An IPv6 spelling of a refused IPv4 address gets the same answer as the plain one.
        let embeds_ipv4 = matches!(peer.ip(), IpAddr::V6(ip) if embedded_ipv4(ip).is_some());
        if verdict.is_none() && embeds_ipv4 {
            return Err(FORBIDDEN_PEER);
        }
        if Family::of(peer.ip()) != relayed_family {
            return Err(FAMILY_MISMATCH);
        }

        Ok(AllowedPeer {
            address: peer,
            ports: verdict.ok_or(FORBIDDEN_PEER)?,
        })
    }

    /// Whether a datagram for `peer` may leave the process through a socket.
    pub(super) fn may_send_to(&self, peer: AllowedPeer) -> bool {
        let port = peer.address.port();
        // The kernel refuses port 0 with the error that also means "cannot segment", which would
        // turn segmentation offload off.
        if port == 0 {
            return false;
        }

        match peer.ports {
            AllowedPorts::All => true,
            AllowedPorts::AllButListeners => !self.is_listener_port(port),
            AllowedPorts::RelayedOnly => false,
        }
    }

    /// The ports of `ip` that clients may send to, or `None` if the whole address is refused.
    fn allowed_ports(&self, ip: IpAddr) -> Option<AllowedPorts> {
        if ip.is_unspecified() || contains(&self.denied_ranges, ip) {
            return None;
        }

        if let IpAddr::V6(ipv6) = ip {
            // Each of the server's sockets keeps to one family, so a mapped address leads nowhere.
            if ipv6.to_ipv4_mapped().is_some() {
                return None;
            }
            // A translated address is allowed only if it leads to another host that is allowed.
            if let Some(ipv4) = embedded_ipv4(ipv6) {
                let ports = self.allowed_ports(ipv4.into())?;
                return (ports == AllowedPorts::All).then_some(ports);
            }
        }

        let is_this_host = self.own_addresses.leads_here(ip);
        if contains(&self.allowed_ranges, ip) {
            if is_this_host {
                return Some(AllowedPorts::AllButListeners);
            }
            return Some(AllowedPorts::All);
        }
        if self.own_addresses.is_advertised(ip) {
            return Some(AllowedPorts::RelayedOnly);
        }
        if is_this_host || contains(&SPECIAL_RANGES, ip) {
            return None;
        }
        Some(AllowedPorts::All)
    }

    /// Whether a request may name `port` on an address whose allowed ports are `ports`.
    ///
    /// A permission ignores the port (RFC 8656, section 9), and clients refresh theirs with port 0,
    /// so only a listener's port is held against it. A channel binding needs a port that can be
    /// sent to.
    fn may_name_port(&self, ports: AllowedPorts, port: u16, peer_use: PeerUse) -> bool {
        match ports {
            AllowedPorts::All => true,
            _ if self.is_listener_port(port) => false,
            AllowedPorts::AllButListeners => true,
            AllowedPorts::RelayedOnly => {
                peer_use == PeerUse::Permission || self.relayed_ports.contains(&port)
            }
        }
    }

    fn is_listener_port(&self, port: u16) -> bool {
        let mut listeners = self.listeners.iter();
        listeners.any(|listener| listener.port() == port)
    }
}

/// The IPv4 address that an IPv6 address leads to, if it is of a kind that embeds one.
fn embedded_ipv4(ip: Ipv6Addr) -> Option<Ipv4Addr> {
    let from_halves = |high: u16, low: u16| {
        let bits = (u32::from(high) << 16) | u32::from(low);
        Ipv4Addr::from_bits(bits)
    };
    match ip.segments() {
        // An IPv4-mapped address (RFC 4291, section 2.5.5.2).
        [0, 0, 0, 0, 0, 0xffff, high, low] => Some(from_halves(high, low)),
        // NAT64's well-known prefix (RFC 6052, section 2.1).
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] => Some(from_halves(high, low)),
        // A 6to4 address (RFC 3056, section 2).
        [0x2002, high, low, ..] => Some(from_halves(high, low)),
        _ => None,
    }
}

/// Whether any of `ranges` contains `ip`.
fn contains(ranges: &[IpNet], ip: IpAddr) -> bool {
    ranges.iter().any(|range| range.contains(&ip))
}
