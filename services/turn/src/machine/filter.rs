//! Which peers a client may reach. A relay stands inside a network, and must not be a door into it.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    ops::RangeInclusive,
    sync::LazyLock,
};

use ipnet::IpNet;

use super::Site;
use crate::Config;

/// What IANA's special-purpose registries mark as not globally reachable, multicast, and Azure's host address.
static SPECIAL: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let v4 = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
              192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3";
    // Everything outside 2000::/3, and inside it the protocol assignments (Teredo among them) and documentation.
    let v6 = "::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 3fff::/20";
    v4.split_whitespace()
        .chain(v6.split_whitespace())
        .filter_map(|range| range.parse().ok())
        .collect()
});

/// Which ports of a permitted address may be written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reach {
    Any,
    /// This host, which the operator has allowed.
    NotListeners,
    /// The relay's advertised address: other allocations, and nothing else on it.
    AllocationsOnly,
}

pub(super) struct PeerFilter {
    allowed: Vec<IpNet>,
    denied: Vec<IpNet>,
    ports: RangeInclusive<u16>,
    site: Site,
}

/// The IPv4 address that an IPv6 one leads to: IPv4-mapped, NAT64 or 6to4.
pub(super) fn embedded(ip: Ipv6Addr) -> Option<Ipv4Addr> {
    match ip.segments() {
        [0, 0, 0, 0, 0, 0xffff, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
        | [0x2002, high, low, ..] => {
            Some(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)))
        }
        _ => None,
    }
}

fn within(ranges: &[IpNet], ip: IpAddr) -> bool {
    ranges.iter().any(|range| range.contains(&ip))
}

impl PeerFilter {
    pub(super) fn new(config: &Config, site: Site) -> Self {
        Self {
            allowed: config.allowed_peers.clone(),
            denied: config.denied_peers.clone(),
            ports: config.ports.clone(),
            site,
        }
    }

    fn reach(&self, ip: IpAddr) -> Option<Reach> {
        let is_own = ip.is_loopback() || self.site.own.contains(&ip);
        match ip {
            _ if ip.is_unspecified() || within(&self.denied, ip) => None,
            // The relay's sockets keep to one family, so a mapped address leads nowhere.
            IpAddr::V6(v6) if v6.to_ipv4_mapped().is_some() => None,
            IpAddr::V6(v6) if let Some(v4) = embedded(v6) => {
                self.reach(v4.into()).filter(|reach| *reach == Reach::Any)
            }
            _ if within(&self.allowed, ip) => Some(if is_own {
                Reach::NotListeners
            } else {
                Reach::Any
            }),
            _ if self
                .site
                .relays
                .iter()
                .flatten()
                .any(|relay| relay.advertised == ip) =>
            {
                Some(Reach::AllocationsOnly)
            }
            _ => (!is_own && !within(&SPECIAL, ip)).then_some(Reach::Any),
        }
    }

    /// `None` if the peer is refused. A permission ignores the port (clients refresh theirs with port 0), so only a
    /// listener's is held against it; a channel's must be one that can be written to.
    pub(super) fn judge(&self, peer: SocketAddr, for_channel: bool) -> Option<Reach> {
        self.reach(peer.ip()).filter(|reach| match reach {
            Reach::Any => true,
            _ if self.is_listener(peer.port()) => false,
            Reach::NotListeners => true,
            Reach::AllocationsOnly => !for_channel || self.ports.contains(&peer.port()),
        })
    }

    /// Whether a packet may leave through the kernel.
    pub(super) fn lets_out(&self, reach: Reach, port: u16) -> bool {
        // The kernel refuses port 0 with the error that also means "cannot segment", which would turn segmenting off.
        port != 0
            && (reach == Reach::Any || (reach == Reach::NotListeners && !self.is_listener(port)))
    }

    fn is_listener(&self, port: u16) -> bool {
        self.site
            .listeners
            .iter()
            .any(|listener| listener.port() == port)
    }
}
