//! The server's own addresses: where it listens, and where it relays from.

use std::net::{IpAddr, SocketAddr};

/// An IP address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    V4,
    V6,
}

impl Family {
    pub(crate) const BOTH: [Self; 2] = [Self::V4, Self::V6];

    /// The family that `ip` belongs to.
    pub(crate) fn of(ip: IpAddr) -> Self {
        match ip {
            IpAddr::V4(_) => Self::V4,
            IpAddr::V6(_) => Self::V6,
        }
    }

    /// The first of `ips` that belongs to this family.
    pub(crate) fn first_in(self, ips: &[IpAddr]) -> Option<IpAddr> {
        ips.iter().copied().find(|&ip| Self::of(ip) == self)
    }
}

/// The IP address of one family's relayed transport addresses. Behind NAT its two forms differ.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RelayIp {
    /// The address that the sockets of relayed ports are bound to.
    pub bound: IpAddr,
    /// The address that clients are told, and that peers send to.
    pub advertised: IpAddr,
}

impl RelayIp {
    pub(super) fn family(&self) -> Family {
        Family::of(self.advertised)
    }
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
}

/// Every address at which this server can be reached.
pub(crate) struct ServerAddresses {
    pub relay_ips: RelayIps,
    /// Where the server listens for clients, over any transport.
    pub listeners: Vec<SocketAddr>,
    /// The addresses of the host's network interfaces.
    pub interface_ips: Vec<IpAddr>,
}
