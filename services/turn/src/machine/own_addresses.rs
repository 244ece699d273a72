//! The addresses of this host as they are at present, which may change under live allocations.
//!
//! Only requests read them, so their lock is not in the way of any relayed packet.

use std::{
    net::IpAddr,
    sync::{Arc, Weak},
};

use parking_lot::RwLock;

use super::addresses::{Family, RelayIp, ServerAddresses};

/// Tells which address a new allocation gets, and which addresses lead to this host.
pub(crate) struct OwnAddresses(RwLock<State>);

#[derive(Default)]
struct State {
    /// The relay address of each family that has one.
    current: Vec<Arc<RelayIp>>,
    /// The current relay addresses, and each earlier one for as long as an allocation holds it.
    in_use: Vec<Weak<RelayIp>>,
    interface_ips: Vec<IpAddr>,
}

impl OwnAddresses {
    pub(super) fn new(addresses: ServerAddresses) -> Self {
        let own = Self(RwLock::default());
        own.update(addresses);
        own
    }

    /// Makes `addresses` the ones for new allocations. Existing allocations keep theirs.
    pub(crate) fn update(&self, addresses: ServerAddresses) {
        let mut state = self.0.write();

        for family in Family::BOTH {
            if let Some(relay_ip) = addresses.relay_ips.get(family) {
                state.relay_from(relay_ip);
            }
        }
        state.in_use.retain(|relay_ip| relay_ip.strong_count() > 0);
        state.interface_ips = addresses.interface_ips;
    }

    /// The address for a new allocation, or `None` if the server does not relay in `family`. It
    /// counts as advertised for as long as the allocation holds it.
    pub(super) fn relay_ip(&self, family: Family) -> Option<Arc<RelayIp>> {
        let state = self.0.read();
        let mut current = state.current.iter();
        current
            .find(|relay_ip| relay_ip.family() == family)
            .cloned()
    }

    /// Whether `ip` is part of the relayed transport address of a new or an existing allocation.
    pub(super) fn is_advertised(&self, ip: IpAddr) -> bool {
        let state = self.0.read();
        let mut in_use = state.in_use.iter().filter_map(Weak::upgrade);
        in_use.any(|relay_ip| relay_ip.advertised == ip)
    }

    /// Whether a packet for `ip` would arrive at this host.
    pub(super) fn leads_here(&self, ip: IpAddr) -> bool {
        let is_on_interface = self.0.read().interface_ips.contains(&ip);
        ip.is_loopback() || is_on_interface || self.is_advertised(ip)
    }
}

impl State {
    /// Makes `relay_ip` the current address of its family, unless it is that already.
    fn relay_from(&mut self, relay_ip: RelayIp) {
        let mut current = self.current.iter();
        if let Some(position) = current.position(|old| old.family() == relay_ip.family()) {
            if *self.current[position] == relay_ip {
                return;
            }
            self.current.remove(position);
            tracing::info!(
                advertised = %relay_ip.advertised,
                bound = %relay_ip.bound,
                "new allocations get another address"
            );
        }

        let relay_ip = Arc::new(relay_ip);
        self.in_use.push(Arc::downgrade(&relay_ip));
        self.current.push(relay_ip);
    }
}
