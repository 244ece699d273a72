//! A network that records what the machine asks of it.

use std::{collections::BTreeSet, net::SocketAddr};

use crate::machine::{
    CredentialContext, FiveTuple, Frame, Network, PeerDatagram, PendingRequest, PortGuard, WorkerId,
};

/// One packet that the machine has sent.
#[derive(Debug, PartialEq)]
pub(super) enum Sent {
    ToClient {
        five_tuple: FiveTuple,
        bytes: Vec<u8>,
    },
    ToPeer {
        relayed_port: u16,
        peer: SocketAddr,
        payload: Vec<u8>,
    },
    /// A packet for an allocation of another worker, which takes it as coming from `peer`.
    HandedOver {
        worker: WorkerId,
        relayed_port: u16,
        peer: SocketAddr,
        payload: Vec<u8>,
    },
}

/// Stands in for a worker's sockets.
pub(super) struct Recorder {
    pub sent: Vec<Sent>,
    pub open_ports: BTreeSet<u16>,
    /// The requests that wait, for their sealed credentials to be opened or for their realms.
    pub pending: Vec<PendingRequest>,
    /// What the machine checks credentials against. A test may change it.
    pub context: CredentialContext,
}

impl Recorder {
    pub(super) fn new(context: CredentialContext) -> Self {
        Self {
            sent: Vec::new(),
            open_ports: BTreeSet::new(),
            pending: Vec::new(),
            context,
        }
    }
}

impl Network for Recorder {
    fn send_to_client(&mut self, five_tuple: &FiveTuple, frame: Frame<'_>) {
        self.sent.push(Sent::ToClient {
            five_tuple: *five_tuple,
            bytes: frame.parts().concat(),
        });
    }

    fn send_to_peer(&mut self, datagram: PeerDatagram<'_>) {
        self.sent.push(Sent::ToPeer {
            relayed_port: datagram.relayed_port,
            peer: datagram.peer,
            payload: datagram.payload.into(),
        });
    }

    fn hand_over(&mut self, worker: WorkerId, datagram: PeerDatagram<'_>) {
        self.sent.push(Sent::HandedOver {
            worker,
            relayed_port: datagram.relayed_port,
            peer: datagram.peer,
            payload: datagram.payload.into(),
        });
    }

    fn open_port(&mut self, address: SocketAddr) -> bool {
        self.open_ports.insert(address.port())
    }

    fn close_port(&mut self, port: u16) {
        let was_open = self.open_ports.remove(&port);
        assert!(was_open, "port {port} was closed without being open");
    }

    fn hold_port(&mut self, address: SocketAddr) -> Option<PortGuard> {
        if self.open_ports.contains(&address.port()) {
            return None;
        }
        Some(Box::new(()))
    }

    fn defer(&mut self, request: PendingRequest) -> bool {
        self.pending.push(request);
        true
    }

    fn credential_context(&self) -> CredentialContext {
        self.context.clone()
    }
}
