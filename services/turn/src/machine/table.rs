//! The allocations of one worker: finding them, and deleting them when their time has come.

use std::sync::Arc;

use foldhash::HashMap;

use super::{
    allocation::Allocation,
    five_tuple::FiveTuple,
    network::{Network, WorkerId},
    port_owners::PortOwners,
    port_pool::PortPool,
    time::{MonotonicTime, Now},
};
use crate::metrics::ALLOCATIONS;

/// One worker's allocations, by relayed port and by 5-tuple.
///
/// An expired allocation stays here until the next sweep, but no look-up gives it out.
pub(super) struct AllocationTable {
    worker: WorkerId,
    by_relayed_port: HashMap<u16, Box<Allocation>>,
    /// An index into `by_relayed_port`.
    relayed_ports: HashMap<FiveTuple, u16>,
    /// Tells the other workers which ports are this one's.
    port_owners: Arc<PortOwners>,
    /// Takes back the port of a deleted allocation.
    port_pool: Arc<PortPool>,
}

impl AllocationTable {
    pub(super) fn new(
        worker: WorkerId,
        port_owners: Arc<PortOwners>,
        port_pool: Arc<PortPool>,
    ) -> Self {
        Self {
            worker,
            by_relayed_port: HashMap::default(),
            relayed_ports: HashMap::default(),
            port_owners,
            port_pool,
        }
    }

    /// The live allocation of `five_tuple`.
    pub(super) fn get(&self, five_tuple: &FiveTuple, now: MonotonicTime) -> Option<&Allocation> {
        let port = self.relayed_ports.get(five_tuple)?;
        self.get_by_relayed_port(*port, now)
    }

    /// The live allocation of `five_tuple`, to be changed.
    pub(super) fn get_mut(
        &mut self,
        five_tuple: &FiveTuple,
        now: MonotonicTime,
    ) -> Option<&mut Allocation> {
        let port = self.relayed_ports.get(five_tuple)?;
        let allocation: &mut Allocation = self.by_relayed_port.get_mut(port)?;
        allocation.is_live(now).then_some(allocation)
    }

    /// The live allocation whose relayed transport address has this port.
    pub(super) fn get_by_relayed_port(&self, port: u16, now: MonotonicTime) -> Option<&Allocation> {
        let allocation: &Allocation = self.by_relayed_port.get(&port)?;
        allocation.is_live(now).then_some(allocation)
    }

    /// Whether `five_tuple` has an allocation, even an expired one that has not been swept yet.
    pub(super) fn contains(&self, five_tuple: &FiveTuple) -> bool {
        self.relayed_ports.contains_key(five_tuple)
    }

    /// Adds an allocation whose port is open and whose 5-tuple has no other.
    pub(super) fn insert(&mut self, allocation: Allocation) {
        let port = allocation.relayed_address.port();

        self.port_owners
            .set(allocation.relayed_address, self.worker);
        self.relayed_ports.insert(allocation.five_tuple, port);
        self.by_relayed_port.insert(port, Box::new(allocation));
        ALLOCATIONS.inc();
    }

    /// Deletes the allocation of `five_tuple`, if there is one, and closes and frees its port.
    pub(super) fn delete(&mut self, five_tuple: &FiveTuple, network: &mut impl Network) {
        let Some(port) = self.relayed_ports.remove(five_tuple) else {
            return;
        };
        let Some(allocation) = self.by_relayed_port.remove(&port) else {
            return;
        };

        // The pool comes last, because another worker may take the port from it at once.
        network.close_port(port);
        self.port_owners.clear(port);
        self.port_pool
            .give_back(port, allocation.creation.reservation);
        ALLOCATIONS.dec();
    }

    /// Deletes every allocation.
    pub(super) fn delete_all(&mut self, network: &mut impl Network) {
        let five_tuples: Vec<FiveTuple> = self.relayed_ports.keys().copied().collect();
        for five_tuple in &five_tuples {
            self.delete(five_tuple, network);
        }
    }

    /// Deletes the allocations that have expired or that their users may no longer keep, and ends
    /// the reservations that have expired.
    pub(super) fn sweep(&mut self, now: Now, network: &mut impl Network) {
        let context = network.credential_context();

        let mut ended = Vec::new();
        for allocation in self.by_relayed_port.values() {
            let is_kept = allocation.is_live(now.monotonic)
                && allocation.user.may_keep_allocation(&context, now.unix);
            if !is_kept {
                ended.push(allocation.five_tuple);
            }
        }
        for five_tuple in &ended {
            self.delete(five_tuple, network);
        }

        self.port_pool.expire_reservations(now.monotonic);
    }

    /// The number of allocations, expired ones included.
    #[cfg(test)]
    pub(super) fn allocation_count(&self) -> usize {
        self.by_relayed_port.len()
    }

    /// The number of entries in the index by 5-tuple.
    #[cfg(test)]
    pub(super) fn five_tuple_count(&self) -> usize {
        self.relayed_ports.len()
    }
}
