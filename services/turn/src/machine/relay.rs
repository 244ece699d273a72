//! Relays data between clients and their peers (RFC 8656, sections 11 and 12).
//!
//! This code runs for every packet, so it allocates no memory and takes no lock.

use std::{net::SocketAddr, sync::Arc};

use super::{
    allocation::Allocation,
    filter::{AllowedPeer, AllowedPorts, PeerFilter},
    five_tuple::{FiveTuple, Transport},
    network::{Frame, Network, PeerDatagram, WorkerId},
    port_owners::PortOwners,
    table::AllocationTable,
    time::MonotonicTime,
    wire,
};
use crate::metrics::Traffic;

/// How a client names the peer that its data is for.
#[derive(Clone, Copy)]
pub(super) enum Destination {
    /// By a channel number, in a ChannelData message (RFC 8656, section 12.6).
    Channel(u16),
    /// By its transport address, in a Send indication (RFC 8656, section 11.2).
    Address(SocketAddr),
}

/// Data that a client has sent for one of its peers.
#[derive(Clone, Copy)]
pub(super) struct ClientData<'a> {
    pub five_tuple: &'a FiveTuple,
    pub destination: Destination,
    pub payload: &'a [u8],
}

/// A packet was not relayed. Its sender is not told.
struct Dropped;

/// Relays the packets of one worker's allocations, and counts them.
pub(super) struct Relay {
    worker: WorkerId,
    port_owners: Arc<PortOwners>,
    filter: Arc<PeerFilter>,
    traffic: Traffic,
}

impl Relay {
    pub(super) fn new(
        worker: WorkerId,
        port_owners: Arc<PortOwners>,
        filter: Arc<PeerFilter>,
    ) -> Self {
        Self {
            worker,
            port_owners,
            filter,
            traffic: Traffic::default(),
        }
    }

    /// Gives what has been relayed and dropped since the last call.
    pub(super) fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.traffic)
    }

    /// Relays a client's data to its peer, or drops it.
    pub(super) fn relay_to_peer(
        &mut self,
        data: ClientData<'_>,
        allocations: &AllocationTable,
        now: MonotonicTime,
        network: &mut impl Network,
    ) {
        match self.try_relay_to_peer(data, allocations, now, network) {
            Ok(()) => self.traffic.to_peer.count(data.payload),
            Err(Dropped) => self.traffic.dropped += 1,
        }
    }

    /// Relays a datagram that has arrived at a relayed port to that allocation's client, or drops
    /// it.
    pub(super) fn relay_to_client(
        &mut self,
        datagram: PeerDatagram<'_>,
        allocations: &AllocationTable,
        now: MonotonicTime,
        network: &mut impl Network,
    ) {
        match receiving_allocation(datagram, allocations, now) {
            Ok(allocation) => {
                send_to_client(allocation, datagram, now, network);
                self.traffic.to_client.count(datagram.payload);
            }
            Err(Dropped) => self.traffic.dropped += 1,
        }
    }

    /// Relays the data if its client has an allocation that may send it.
    fn try_relay_to_peer(
        &mut self,
        data: ClientData<'_>,
        allocations: &AllocationTable,
        now: MonotonicTime,
        network: &mut impl Network,
    ) -> Result<(), Dropped> {
        let allocation = allocations.get(data.five_tuple, now).ok_or(Dropped)?;
        let peer = resolve(data.destination, allocation, now).ok_or(Dropped)?;
        if !allocation.take_bandwidth(data.payload) {
            return Err(Dropped);
        }

        // Between two allocations of this server, a packet makes no trip through the kernel. That
        // also spares it hairpin NAT, where the advertised address is not this host's.
        let owner = match self.owner_of(peer.address, allocation) {
            Some(owner) => owner,
            None if self.filter.may_send_to(peer) => {
                network.send_to_peer(PeerDatagram {
                    relayed_port: allocation.relayed_address.port(),
                    peer: peer.address,
                    payload: data.payload,
                });
                return Ok(());
            }
            // The advertised address has changed between the making of the two allocations.
            None if peer.ports == AllowedPorts::RelayedOnly => {
                self.port_owners.get(peer.address).ok_or(Dropped)?
            }
            None => return Err(Dropped),
        };

        // To the receiving allocation, the sender's relayed transport address is the peer.
        let datagram = PeerDatagram {
            relayed_port: peer.address.port(),
            peer: allocation.relayed_address,
            payload: data.payload,
        };
        if owner == self.worker {
            self.relay_to_client(datagram, allocations, now, network);
        } else {
            network.hand_over(owner, datagram);
        }
        Ok(())
    }

    /// The worker that has the allocation at `peer`, if `peer` is a relayed transport address with
    /// the same IP address as the sender's own.
    fn owner_of(&self, peer: SocketAddr, sender: &Allocation) -> Option<WorkerId> {
        if peer.ip() != sender.relayed_address.ip() {
            return None;
        }
        self.port_owners.get(peer)
    }
}

/// The peer that `destination` names, if the allocation has a channel binding or a permission
/// for it.
fn resolve(
    destination: Destination,
    allocation: &Allocation,
    now: MonotonicTime,
) -> Option<AllowedPeer> {
    match destination {
        Destination::Channel(number) => allocation.peers.channel_peer(number, now),
        Destination::Address(address) => allocation.peers.permitted(address, now),
    }
}

/// The allocation that a peer's datagram is for, if it has a permission for the peer
/// (RFC 8656, section 11.3) and the bandwidth for the datagram.
fn receiving_allocation<'a>(
    datagram: PeerDatagram<'_>,
    allocations: &'a AllocationTable,
    now: MonotonicTime,
) -> Result<&'a Allocation, Dropped> {
    let allocation = allocations
        .get_by_relayed_port(datagram.relayed_port, now)
        .ok_or(Dropped)?;

    if datagram.payload.len() > wire::MAX_PAYLOAD_BYTES {
        return Err(Dropped);
    }
    if allocation.peers.permitted(datagram.peer, now).is_none() {
        return Err(Dropped);
    }
    if !allocation.take_bandwidth(datagram.payload) {
        return Err(Dropped);
    }
    Ok(allocation)
}

/// Sends a peer's payload to the allocation's client: as ChannelData if a channel is bound to the
/// peer (RFC 8656, section 12.7), and otherwise in a Data indication (section 11.3).
fn send_to_client(
    allocation: &Allocation,
    datagram: PeerDatagram<'_>,
    now: MonotonicTime,
    network: &mut impl Network,
) {
    let five_tuple = &allocation.five_tuple;
    let payload = datagram.payload;

    if let Some(number) = allocation.peers.channel_number(datagram.peer, now) {
        // ChannelData needs its padding only on a stream (RFC 8656, section 12.5).
        let padding: &[u8] = match five_tuple.transport {
            Transport::Udp { .. } => &[],
            Transport::Stream(_) => wire::padding(payload.len()),
        };
        let channel_data = Frame {
            header: &wire::channel_data_header(number, payload.len()),
            payload,
            padding,
        };
        network.send_to_client(five_tuple, channel_data);
    } else {
        let mut buffer = [0; wire::MAX_DATA_HEADER_BYTES];
        let data_indication = Frame {
            header: wire::data_indication_header(&mut buffer, datagram.peer, payload.len()),
            payload,
            padding: wire::padding(payload.len()),
        };
        network.send_to_client(five_tuple, data_indication);
    }
}
