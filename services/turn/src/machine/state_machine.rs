//! One worker's machine, which passes each input to the part that handles it, and the state that
//! the machines of all workers share.

use std::sync::Arc;

use actrix_cache::VerifyError;
use actrix_identity::Claims;
use actrix_time::Clock;

use super::{
    addresses::ServerAddresses,
    allocator::Allocator,
    classic::ClassicBinding,
    filter::PeerFilter,
    five_tuple::FiveTuple,
    incoming::Incoming,
    methods::TurnMethods,
    network::{Network, PeerDatagram, PendingRequest, WorkerId},
    own_addresses::OwnAddresses,
    port_owners::PortOwners,
    port_pool::PortPool,
    relay::{ClientData, Destination, Relay},
    responder::Responder,
    table::AllocationTable,
    time::Now,
    wire::Packet,
};
use crate::{config::Config, metrics::Traffic};

/// The parts that exist once for the whole server. Each machine takes the ones that it uses.
pub(crate) struct SharedState {
    own_addresses: Arc<OwnAddresses>,
    port_pool: Arc<PortPool>,
    port_owners: Arc<PortOwners>,
    filter: Arc<PeerFilter>,
    allocator: Arc<Allocator>,
    responder: Arc<Responder>,
}

impl SharedState {
    pub(crate) fn new(config: &Config, addresses: ServerAddresses, clock: &Clock) -> Self {
        let listeners = addresses.listeners.clone();
        let own_addresses = Arc::new(OwnAddresses::new(addresses));
        let port_pool = Arc::new(PortPool::new(config.ports.clone()));
        let port_owners = Arc::new(PortOwners::new(config.ports.clone()));
        let filter = Arc::new(PeerFilter::new(config, listeners, own_addresses.clone()));

        let allocator = Allocator::new(
            &config.limits,
            own_addresses.clone(),
            port_pool.clone(),
            clock,
        );
        let allocator = Arc::new(allocator);
        let turn_methods = TurnMethods::new(allocator.clone(), filter.clone());
        let responder = Arc::new(Responder::new(config, turn_methods, clock));

        Self {
            own_addresses,
            port_pool,
            port_owners,
            filter,
            allocator,
            responder,
        }
    }

    /// The host's addresses, for the task that keeps them up to date.
    pub(crate) fn own_addresses(&self) -> Arc<OwnAddresses> {
        self.own_addresses.clone()
    }

    /// Makes every machine refuse Allocate requests with 508. Existing allocations go on working.
    pub(crate) fn refuse_new_allocations(&self) {
        self.allocator.refuse_new_allocations();
    }

    /// The number of relayed ports that are allocated or reserved, over all workers.
    pub(crate) fn ports_in_use(&self) -> usize {
        self.port_pool.in_use()
    }
}

/// The STUN and TURN server for the clients of one worker.
///
/// The worker calls a `handle_*` method for each input, and [`Machine::sweep`] once a second. Each
/// call tells the [`Network`] what to do before it returns.
pub(crate) struct Machine {
    allocations: AllocationTable,
    relay: Relay,
    responder: Arc<Responder>,
}

impl Machine {
    pub(crate) fn new(shared: &SharedState, worker: WorkerId) -> Self {
        let port_owners = &shared.port_owners;
        let port_pool = shared.port_pool.clone();
        Self {
            allocations: AllocationTable::new(worker, port_owners.clone(), port_pool),
            relay: Relay::new(worker, port_owners.clone(), shared.filter.clone()),
            responder: shared.responder.clone(),
        }
    }

    /// Handles one datagram, or one frame of a stream, from a client.
    pub(crate) fn handle_client(
        &mut self,
        five_tuple: &FiveTuple,
        bytes: &[u8],
        now: Now,
        network: &mut impl Network,
    ) {
        // Nothing can be sent back to port 0.
        if five_tuple.client.port() == 0 {
            return;
        }
        let Some(packet) = Packet::parse(bytes) else {
            if let Some(request) = ClassicBinding::parse(bytes) {
                self.responder
                    .respond_to_classic(&request, five_tuple, network);
            }
            return;
        };

        let data = match packet {
            Packet::Request => {
                self.handle_request(five_tuple, bytes, now, network);
                return;
            }
            Packet::ChannelData { number, payload } => ClientData {
                five_tuple,
                destination: Destination::Channel(number),
                payload,
            },
            Packet::Send { peer, payload } => ClientData {
                five_tuple,
                destination: Destination::Address(peer),
                payload,
            },
        };
        self.relay
            .relay_to_peer(data, &self.allocations, now.monotonic, network);
    }

    /// Handles a STUN request that has just arrived.
    fn handle_request(
        &mut self,
        five_tuple: &FiveTuple,
        bytes: &[u8],
        now: Now,
        network: &mut impl Network,
    ) {
        let Some(incoming) = Incoming::decode(five_tuple, bytes, now) else {
            return;
        };
        self.responder
            .respond(incoming, &mut self.allocations, network);
    }

    /// Handles a request again, once its wait is over. `opened` is what came of opening its sealed
    /// credential, if it waited for that.
    pub(crate) fn resume(
        &mut self,
        request: &PendingRequest,
        opened: Option<Result<Claims, VerifyError>>,
        now: Now,
        network: &mut impl Network,
    ) {
        let Some(mut incoming) = Incoming::decode(&request.five_tuple, &request.bytes, now) else {
            return;
        };
        incoming.has_waited = true;
        incoming.opened = opened;

        self.responder
            .respond(incoming, &mut self.allocations, network);
    }

    /// Handles a datagram that a peer has sent to a relayed port.
    pub(crate) fn handle_peer(
        &mut self,
        datagram: PeerDatagram<'_>,
        now: Now,
        network: &mut impl Network,
    ) {
        self.relay
            .relay_to_client(datagram, &self.allocations, now.monotonic, network);
    }

    /// Deletes the allocations that have expired, or whose realm has become unusable, or whose
    /// actor or key has been revoked. It also ends expired reservations.
    pub(crate) fn sweep(&mut self, now: Now, network: &mut impl Network) {
        self.allocations.sweep(now, network);
    }

    /// Whether `five_tuple` has an allocation, even an expired one that has not been swept yet.
    pub(crate) fn has_allocation(&self, five_tuple: &FiveTuple) -> bool {
        self.allocations.contains(five_tuple)
    }

    /// Deletes the allocation of `five_tuple`, if there is one.
    pub(crate) fn delete_allocation(&mut self, five_tuple: &FiveTuple, network: &mut impl Network) {
        self.allocations.delete(five_tuple, network);
    }

    pub(crate) fn delete_all_allocations(&mut self, network: &mut impl Network) {
        self.allocations.delete_all(network);
    }

    /// Gives what has been relayed and dropped since the last call.
    pub(crate) fn take_traffic(&mut self) -> Traffic {
        self.relay.take_traffic()
    }

    /// The allocations, for tests that look for leaks.
    #[cfg(test)]
    pub(super) fn allocations(&self) -> &AllocationTable {
        &self.allocations
    }
}
