//! Tells which worker has the allocation on a relayed port.
//!
//! This is read for every packet between two allocations, so it takes no lock.

use std::{
    net::SocketAddr,
    ops::RangeInclusive,
    sync::atomic::{AtomicU16, Ordering::Relaxed},
};

use super::{addresses::Family, network::WorkerId};

/// The entry of a port that has no allocation.
const NO_OWNER: u16 = u16::MAX;

/// The owner of each relayed port. All workers share one.
pub(super) struct PortOwners {
    first_port: u16,
    /// One entry for each port from `first_port` on. Its lowest bit is the allocation's
    /// [`family_bit`], and the bits above that are the worker's index.
    entries: Box<[AtomicU16]>,
}

impl PortOwners {
    /// Starts with no owner for any port in `range`.
    pub(super) fn new(range: RangeInclusive<u16>) -> Self {
        Self {
            first_port: *range.start(),
            entries: range.map(|_| AtomicU16::new(NO_OWNER)).collect(),
        }
    }

    /// The worker that has an allocation with the port and the address family of `address`.
    pub(super) fn get(&self, address: SocketAddr) -> Option<WorkerId> {
        let owner = self.entry(address.port())?.load(Relaxed);
        if owner == NO_OWNER || owner & 1 != family_bit(address) {
            return None;
        }
        Some(WorkerId(usize::from(owner >> 1)))
    }

    /// Records that `worker` has the allocation with this relayed transport address.
    pub(super) fn set(&self, relayed_address: SocketAddr, worker: WorkerId) {
        if let Some(entry) = self.entry(relayed_address.port()) {
            let owner = ((worker.0 as u16) << 1) | family_bit(relayed_address);
            entry.store(owner, Relaxed);
        }
    }

    /// Records that `port` has no allocation any more.
    pub(super) fn clear(&self, port: u16) {
        if let Some(entry) = self.entry(port) {
            entry.store(NO_OWNER, Relaxed);
        }
    }

    /// The entry for `port`, or `None` if the port is outside the range.
    fn entry(&self, port: u16) -> Option<&AtomicU16> {
        let index = port.checked_sub(self.first_port)?;
        self.entries.get(usize::from(index))
    }
}

/// The family of `address`, as an entry stores it.
fn family_bit(address: SocketAddr) -> u16 {
    match Family::of(address.ip()) {
        Family::V4 => 0,
        Family::V6 => 1,
    }
}
