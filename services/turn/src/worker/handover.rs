//! The packets that allocations of one worker send to allocations of another.

use std::net::SocketAddr;

use crate::machine::PeerDatagram;

/// Datagrams on their way to another worker, in the order in which they were sent.
///
/// The payloads share one buffer, which is used again, so a datagram allocates no memory.
#[derive(Default)]
pub(super) struct HandoverBatch {
    /// The payload of each entry, one after another.
    payloads: Vec<u8>,
    entries: Vec<Entry>,
}

/// A datagram without its payload.
struct Entry {
    relayed_port: u16,
    peer: SocketAddr,
    payload_length: usize,
}

impl HandoverBatch {
    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn datagram_count(&self) -> usize {
        self.entries.len()
    }

    /// The size of all the payloads together.
    pub(super) fn payload_bytes(&self) -> usize {
        self.payloads.len()
    }

    /// Copies `datagram` to the end of the batch.
    pub(super) fn push(&mut self, datagram: PeerDatagram<'_>) {
        self.payloads.extend_from_slice(datagram.payload);
        self.entries.push(Entry {
            relayed_port: datagram.relayed_port,
            peer: datagram.peer,
            payload_length: datagram.payload.len(),
        });
    }

    /// Moves all the datagrams of `other` to the end of this batch.
    pub(super) fn append(&mut self, other: &mut Self) {
        self.payloads.append(&mut other.payloads);
        self.entries.append(&mut other.entries);
    }

    /// Calls `deliver` with each datagram in order, and leaves the batch empty.
    pub(super) fn drain(&mut self, mut deliver: impl FnMut(PeerDatagram<'_>)) {
        let mut start = 0;
        for entry in self.entries.drain(..) {
            let end = start + entry.payload_length;
            deliver(PeerDatagram {
                relayed_port: entry.relayed_port,
                peer: entry.peer,
                payload: &self.payloads[start..end],
            });
            start = end;
        }
        self.payloads.clear();
    }
}
