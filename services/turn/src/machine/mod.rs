//! The protocol, as a plain struct: it is handed bytes, their sender and the time, and tells a [`Network`] what to do.
//!
//! This file is the forwarding path, which allocates nothing and takes no lock. `requests` is everything else.

mod allocation;
mod auth;
mod filter;
mod ports;
mod request;
mod requests;
#[cfg(test)]
mod tests;
pub(crate) mod wire;

use std::{
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use actrix_host::{Clock, KeyedLimiter, Quota, SecretList};
use actrix_identity::{KeyIndex, KeyState, RealmId, Standing};
pub(crate) use auth::Opening;
use foldhash::HashMap;
pub(crate) use ports::Hold;

use self::{
    allocation::Allocation,
    auth::Authenticator,
    filter::{PeerFilter, Reach},
    ports::Ports,
    wire::Packet,
};
use crate::{
    Config, Limits,
    metrics::{ALLOCATIONS, Traffic},
};

/// Clients keep the credential that a call began with, so a call outlasts it; but not for ever, because the records
/// that a revocation would find it by are swept.
const MAX_SECONDS_PAST_CREDENTIAL: u64 = 7 * 24 * 3600;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    V4,
    V6,
}

impl Family {
    pub(crate) fn of(ip: IpAddr) -> Self {
        if ip.is_ipv4() { Self::V4 } else { Self::V6 }
    }
}

/// The 5-tuple that names an allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Client {
    pub address: SocketAddr,
    pub via: Via,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Via {
    /// `local` is the address that the client wrote to, and must hear back from.
    Udp {
        listener: u8,
        local: Option<IpAddr>,
    },
    Stream(u64),
}

#[derive(Clone, Copy)]
pub(crate) struct RelayAddress {
    pub bound: IpAddr,
    pub advertised: IpAddr,
}

/// Where the relay stands in the network.
#[derive(Clone)]
pub(crate) struct Site {
    /// By [`Family`].
    pub relays: [Option<RelayAddress>; 2],
    pub listeners: Vec<SocketAddr>,
    /// Every address that leads to this host.
    pub own: Vec<IpAddr>,
}

#[derive(Clone, Copy)]
pub(crate) struct Now {
    /// For credentials.
    pub unix: u64,
    /// For lifetimes, which a step of the clock must not cut short.
    pub seconds: u64,
}

impl Now {
    pub(crate) fn on(clock: &Clock) -> Self {
        Self {
            unix: clock.unix(),
            seconds: clock.monotonic().as_secs(),
        }
    }
}

/// What credentials are judged by.
#[derive(Clone)]
pub(crate) struct Trust {
    pub keys: Arc<KeyIndex>,
    pub standing: Arc<Standing>,
    pub secrets: Arc<SecretList>,
}

/// The world, as the machine acts on it.
pub(crate) trait Network {
    /// Sends the parts as one datagram or frame.
    fn send_to_client(&mut self, client: &Client, parts: [&[u8]; 3]);
    fn send_to_peer(&mut self, port: u16, peer: SocketAddr, payload: &[u8]);
    /// Has another worker's machine handle this as if it had come from a peer.
    fn hand_over(&mut self, worker: usize, port: u16, from: SocketAddr, payload: &[u8]);
    /// False if the address cannot be bound.
    fn open_port(&mut self, address: SocketAddr) -> bool;
    fn close_port(&mut self, port: u16);
    /// `None` if the address cannot be bound.
    fn hold_port(&mut self, address: SocketAddr) -> Option<Hold>;
    /// Opens a sealed token elsewhere, then calls [`Machine::handle_opened`]. False if too many are waiting.
    fn open_token(&mut self, opening: Opening) -> bool;
    fn trust(&self) -> Trust;
}

/// What the machines of all workers share. Forwarding only reads it.
pub(crate) struct Commons {
    pub ports: Ports,
    filter: PeerFilter,
    relays: [Option<RelayAddress>; 2],
    auth: Authenticator,
    limits: Limits,
    actor_quota: Quota<u64>,
    realm_quota: Quota<RealmId>,
    replies: KeyedLimiter<IpAddr>,
    draining: AtomicBool,
    clock: Clock,
}

impl Commons {
    pub(crate) fn new(config: &Config, site: Site, clock: &Clock) -> Self {
        Self {
            ports: Ports::new(config.ports.clone()),
            relays: site.relays,
            filter: PeerFilter::new(config, site),
            auth: Authenticator::new(config, clock),
            limits: config.limits,
            actor_quota: Quota::new(config.limits.allocations_per_actor),
            realm_quota: Quota::new(config.limits.allocations_per_realm),
            replies: KeyedLimiter::new(config.limits.replies_per_address, clock),
            draining: AtomicBool::new(false),
            clock: clock.clone(),
        }
    }

    pub(crate) fn refuse_new_allocations(&self) {
        self.draining.store(true, Relaxed);
    }
}

pub(crate) struct Machine {
    commons: Arc<Commons>,
    worker: usize,
    /// By relayed port, with an index by client.
    allocations: HashMap<u16, Box<Allocation>>,
    ports: HashMap<Client, u16>,
    pub traffic: Traffic,
}

impl Machine {
    pub(crate) fn new(commons: Arc<Commons>, worker: usize) -> Self {
        Self {
            commons,
            worker,
            allocations: HashMap::default(),
            ports: HashMap::default(),
            traffic: Traffic::default(),
        }
    }

    /// One datagram, or one frame of a stream.
    pub(crate) fn handle_client(
        &mut self,
        client: &Client,
        bytes: &[u8],
        now: Now,
        network: &mut impl Network,
    ) {
        let Some(packet) = Packet::parse(bytes).filter(|_| client.address.port() != 0) else {
            return;
        };
        let allocation = self.allocation(client, now);
        let destination = match packet {
            Packet::Request => return self.handle_request(client, bytes, None, now, network),
            Packet::ChannelData { number, payload } => {
                allocation.and_then(|from| Some((from, from.channel_peer(number, now)?, payload)))
            }
            Packet::Send { peer, payload } => allocation
                .and_then(|from| Some((from, (peer, from.permission(peer.ip(), now)?), payload))),
        };
        match destination.filter(|(from, _, payload)| from.spend(payload.len())) {
            Some((from, peer, payload)) => self.forward(from.relayed, peer, payload, now, network),
            None => self.traffic.dropped += 1,
        }
    }

    fn forward(
        &mut self,
        from: SocketAddr,
        (peer, reach): (SocketAddr, Reach),
        payload: &[u8],
        now: Now,
        network: &mut impl Network,
    ) {
        // Between two allocations of this relay there is no trip through the kernel. That also spares them hairpin
        // NAT, where the advertised address is not this host's.
        let owner = (peer.ip() == from.ip())
            .then(|| self.commons.ports.owner(peer))
            .flatten();
        match owner {
            Some(worker) if worker == self.worker => {
                self.handle_peer(peer.port(), from, payload, now, network)
            }
            Some(worker) => network.hand_over(worker, peer.port(), from, payload),
            None if self.commons.filter.lets_out(reach, peer.port()) => {
                network.send_to_peer(from.port(), peer, payload)
            }
            None => return self.traffic.dropped += 1,
        }
        self.traffic.count(Traffic::TO_PEER, payload.len());
    }

    /// A datagram that arrived at a relayed port.
    pub(crate) fn handle_peer(
        &mut self,
        port: u16,
        peer: SocketAddr,
        payload: &[u8],
        now: Now,
        network: &mut impl Network,
    ) {
        let admits = |to: &&Allocation| {
            to.is_live(now)
                && payload.len() <= wire::MAX_PAYLOAD_BYTES
                && to.permission(peer.ip(), now).is_some()
                && to.spend(payload.len())
        };
        let Some(to) = self.allocations.get(&port).map(Box::as_ref).filter(admits) else {
            return self.traffic.dropped += 1;
        };
        let padding = wire::padding(payload.len());
        match (to.channel_number(peer, now), to.client.via) {
            (Some(number), Via::Udp { .. }) => network.send_to_client(
                &to.client,
                [&wire::channel_header(number, payload.len()), payload, &[]],
            ),
            (Some(number), Via::Stream(_)) => network.send_to_client(
                &to.client,
                [
                    &wire::channel_header(number, payload.len()),
                    payload,
                    padding,
                ],
            ),
            (None, _) => network.send_to_client(
                &to.client,
                [
                    wire::data_header(&mut [0; 48], peer, payload.len()),
                    payload,
                    padding,
                ],
            ),
        }
        self.traffic.count(Traffic::TO_CLIENT, payload.len());
    }

    fn allocation(&self, client: &Client, now: Now) -> Option<&Allocation> {
        self.allocations
            .get(self.ports.get(client)?)
            .map(Box::as_ref)
            .filter(|allocation| allocation.is_live(now))
    }

    pub(crate) fn has_allocation(&self, client: &Client) -> bool {
        self.ports.contains_key(client)
    }

    pub(crate) fn release(&mut self, client: &Client, network: &mut impl Network) {
        let Some(allocation) = self
            .ports
            .remove(client)
            .and_then(|port| self.allocations.remove(&port))
        else {
            return;
        };
        network.close_port(allocation.relayed.port());
        self.commons
            .ports
            .give_back(allocation.relayed.port(), allocation.reservation);
        ALLOCATIONS.dec();
    }

    pub(crate) fn release_all(&mut self, network: &mut impl Network) {
        self.ports
            .keys()
            .copied()
            .collect::<Vec<_>>()
            .iter()
            .for_each(|client| self.release(client, network));
    }

    /// Ends the allocations that have expired, or whose realm, actor or key has been stopped. That their key
    /// has merely expired ends none.
    pub(crate) fn sweep(&mut self, now: Now, network: &mut impl Network) {
        let Trust { keys, standing, .. } = network.trust();
        let ended = |allocation: &Allocation| {
            let holder = &allocation.holder;
            !allocation.is_live(now)
                || now.unix
                    > holder
                        .valid_until
                        .saturating_add(MAX_SECONDS_PAST_CREDENTIAL)
                || standing.check(&holder.actor, now.unix).is_err()
                || holder
                    .key
                    .is_some_and(|key| keys.state(key, now.unix) == KeyState::Revoked)
        };
        let clients: Vec<_> = self
            .allocations
            .values()
            .filter(|allocation| ended(allocation))
            .map(|allocation| allocation.client)
            .collect();
        clients
            .iter()
            .for_each(|client| self.release(client, network));
        self.commons.ports.end_reservations(now);
    }
}
