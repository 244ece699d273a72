//! The server's own addresses: where it listens, and where it relays from.

use std::net::{IpAddr, SocketAddr};

/// An IP address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    V4,
    V6,
}

impl Family {
    /// The family that `ip` belongs to.
    pub(crate) fn of(ip: IpAddr) -> Self {
        match ip {
            IpAddr::V4(_) => Self::V4,
            IpAddr::V6(_) => Self::V6,
        }
    }
}

/// The IP address of one family's relayed transport addresses. Behind NAT its two forms differ.
#[derive(Clone, Copy)]
pub(crate) struct RelayIp {
    /// The address that the sockets of relayed ports are bound to.
    pub bound: IpAddr,
    /// The address that clients are told, and that peers send to.
    pub advertised: IpAddr,
}

/// The address that the server relays from, for each family that it supports.
#[derive(Clone, Copy)]
pub(crate) struct RelayIps {
    pub v4: Option<RelayIp>,
    pub v6: Option<RelayIp>,
}

impl RelayIps {
    /// The address for `family`, or `None` if the server does not relay in that family.
    pub(super) fn get(&self, family: Family) -> Option<RelayIp> {
        match family {
            Family::V4 => self.v4,
            Family::V6 => self.v6,
        }
    }

    /// Whether `ip` is one that clients are told as part of their relayed transport address.
    pub(super) fn is_advertised(&self, ip: IpAddr) -> bool {
        self.get(Family::of(ip))
            .is_some_and(|relay_ip| relay_ip.advertised == ip)
    }
}

/// Every address at which this server can be reached.
pub(crate) struct ServerAddresses {
    pub relay_ips: RelayIps,
    /// Where the server listens for clients, over any transport.
    pub listeners: Vec<SocketAddr>,
    /// Every address that leads to this host: those of its interfaces, and the advertised ones.
    pub host_ips: Vec<IpAddr>,
}
