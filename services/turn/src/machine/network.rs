//! What the machine asks of the world outside it. A worker does it with sockets; tests record it.

use std::net::SocketAddr;

use actrix_identity::{Credential, RealmId};

use super::{five_tuple::FiveTuple, user::CredentialContext};

/// Carries out the machine's decisions. No method may block.
pub(crate) trait Network {
    /// Sends one datagram, or one frame of a stream, to the client of `five_tuple`.
    fn send_to_client(&mut self, five_tuple: &FiveTuple, frame: Frame<'_>);

    /// Sends a datagram from a relayed port to a peer.
    fn send_to_peer(&mut self, datagram: PeerDatagram<'_>);

    /// Has another worker's machine handle `datagram` as if it had arrived at the relayed port.
    fn hand_over(&mut self, worker: WorkerId, datagram: PeerDatagram<'_>);

    /// Starts to receive from peers at `address`. Gives false if the address cannot be bound.
    fn open_port(&mut self, address: SocketAddr) -> bool;

    /// Closes a port that [`Network::open_port`] opened.
    fn close_port(&mut self, port: u16);

    /// Binds `address` without receiving at it. Gives `None` if the address cannot be bound.
    fn hold_port(&mut self, address: SocketAddr) -> Option<PortGuard>;

    /// Has the request wait on another thread. It comes back through the machine's `resume`. Gives
    /// false if too many requests are waiting already.
    fn defer(&mut self, request: PendingRequest) -> bool;

    /// The keys, standing and secrets as they are at this moment.
    fn credential_context(&self) -> CredentialContext;
}

/// The index of a worker, which is one thread with a machine and sockets of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WorkerId(pub usize);

/// Keeps other programs from binding a reserved port, until it is dropped.
pub(crate) type PortGuard = Box<dyn Send>;

/// One message to send. It is in parts so that a payload need not be copied to gain a header.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub header: &'a [u8],
    pub payload: &'a [u8],
    pub padding: &'a [u8],
}

impl<'a> Frame<'a> {
    /// A frame that consists of `bytes` and nothing else.
    pub(crate) fn whole(bytes: &'a [u8]) -> Self {
        Self {
            header: &[],
            payload: bytes,
            padding: &[],
        }
    }

    /// The parts in the order in which they are sent.
    pub(crate) fn parts(self) -> [&'a [u8]; 3] {
        [self.header, self.payload, self.padding]
    }
}

/// A UDP datagram between a relayed transport address and a peer, in either direction.
#[derive(Clone, Copy)]
pub(crate) struct PeerDatagram<'a> {
    /// The port of the allocation's relayed transport address.
    pub relayed_port: u16,
    pub peer: SocketAddr,
    pub payload: &'a [u8],
}

/// What a request has to wait for.
pub(crate) enum Awaited {
    /// The opening of the sealed credential in its user name, and then that credential's realm.
    Opening(Credential),
    /// A report from ais about the realm of its credential, which has verified.
    Realm(RealmId),
}

/// A request that cannot be answered yet.
pub(crate) struct PendingRequest {
    pub awaited: Awaited,
    pub five_tuple: FiveTuple,
    /// The request as it arrived.
    pub bytes: Vec<u8>,
}
