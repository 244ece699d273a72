//! Collects the datagrams of one iteration, and sends them in as few system calls as it can.
//!
//! Datagrams of one size for one destination leave as one segmented send (UDP GSO), which also
//! passes through the network stack only once. The other datagrams of each socket leave together
//! through `sendmmsg`.

use std::{
    net::{IpAddr, SocketAddr},
    ops::Range,
};

use mio::net::UdpSocket;
use quinn_udp::{Transmit, UdpSocketState};

use super::{sockets::UdpSockets, source::Source};
use crate::machine::Frame;

/// The queue is sent when it has this many datagrams. That bounds how long the first datagram of a
/// busy iteration waits for the last.
const MAX_QUEUED_DATAGRAMS: usize = 256;
/// The largest datagram that is sent as a segment. A segment over the path's MTU makes the whole
/// send fail, and every path carries this much.
const MAX_SEGMENT_BYTES: usize = 1232;
/// The most segments in one send. Together they must not exceed the size of one UDP datagram.
const MAX_SEGMENTS: usize = 48;

/// Where a datagram leaves from and where it goes. Routes sort by socket first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Route {
    pub socket: Source,
    /// The source address, if the socket is bound to a wildcard and must be told one.
    pub from: Option<IpAddr>,
    pub to: SocketAddr,
}

/// A datagram that waits to be sent.
#[derive(Clone)]
struct Datagram {
    route: Route,
    /// Where its contents are in the queue's bytes.
    span: Range<usize>,
}

impl Datagram {
    /// This datagram's part of the queue's `bytes`.
    fn contents<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.span.clone()]
    }

    /// Whether both datagrams can be segments of one send.
    fn can_be_segmented_with(&self, other: &Self) -> bool {
        let length = self.span.len();
        self.route == other.route
            && length == other.span.len()
            && (1..=MAX_SEGMENT_BYTES).contains(&length)
    }
}

/// The datagrams that a worker has yet to send. Its buffers are used again in each iteration.
#[derive(Default)]
pub(super) struct OutgoingQueue {
    /// The contents of all the datagrams, in the order in which they were queued.
    bytes: Vec<u8>,
    datagrams: Vec<Datagram>,
    scratch: Scratch,
}

/// Working space for sending, which is kept so that sending allocates no memory.
#[derive(Default)]
struct Scratch {
    /// The contents of one segmented send.
    segments: Vec<u8>,
    /// The datagrams of one socket that wait for `sendmmsg`.
    unsegmented: Vec<Datagram>,
}

impl OutgoingQueue {
    /// Copies `frame` into the queue as one datagram.
    pub(super) fn push(&mut self, route: Route, frame: Frame<'_>) {
        let start = self.bytes.len();
        for part in frame.parts() {
            self.bytes.extend_from_slice(part);
        }

        let span = start..self.bytes.len();
        self.datagrams.push(Datagram { route, span });
    }

    /// Whether the queue should be sent now, without waiting for the end of the iteration.
    pub(super) fn is_full(&self) -> bool {
        self.datagrams.len() >= MAX_QUEUED_DATAGRAMS
    }

    /// Sends everything in the queue, and gives the number of datagrams that could not be sent.
    /// Those are dropped, as any router would drop them, because waiting would hold up the others.
    pub(super) fn send(&mut self, sockets: &UdpSockets) -> u64 {
        // Sorting by span as well keeps the datagrams of each route in their order.
        self.datagrams.sort_unstable_by_key(|datagram| {
            (datagram.route, datagram.span.start, datagram.span.end)
        });

        let mut dropped = 0;
        let share_socket = |one: &Datagram, next: &Datagram| one.route.socket == next.route.socket;
        for datagrams in self.datagrams.chunk_by(share_socket) {
            let Some(socket) = sockets.get(datagrams[0].route.socket) else {
                continue;
            };
            let sender = SocketSender {
                socket,
                offload: sockets.offload(),
                bytes: &self.bytes,
                scratch: &mut self.scratch,
                dropped: 0,
            };
            dropped += sender.send_all(datagrams);
        }

        self.bytes.clear();
        self.datagrams.clear();
        dropped
    }
}

/// Sends the queued datagrams of one socket.
struct SocketSender<'a> {
    socket: &'a UdpSocket,
    offload: &'a UdpSocketState,
    /// The queue's bytes, which each datagram's span refers to.
    bytes: &'a [u8],
    scratch: &'a mut Scratch,
    /// The number of datagrams that could not be sent so far.
    dropped: u64,
}

impl SocketSender<'_> {
    /// Sends `datagrams`, which are sorted by route, and gives the number that could not be sent.
    fn send_all(mut self, datagrams: &[Datagram]) -> u64 {
        for alike in datagrams.chunk_by(Datagram::can_be_segmented_with) {
            let max_segments = MAX_SEGMENTS.min(self.offload.max_gso_segments());
            for run in alike.chunks(max_segments) {
                self.send_run(run);
            }
        }

        self.flush_unsegmented();
        self.dropped
    }

    /// Sends datagrams of one route and one size, as segments if there are several and that works.
    fn send_run(&mut self, run: &[Datagram]) {
        if run.len() > 1 && self.send_segmented(run) {
            return;
        }

        for datagram in run {
            if datagram.route.from.is_none() {
                self.scratch.unsegmented.push(datagram.clone());
                continue;
            }

            // The `sendmmsg` calls below name no source address, so this datagram goes alone.
            let contents = datagram.contents(self.bytes);
            if !self.transmit(datagram.route, contents, None) {
                self.dropped += 1;
            }
        }
    }

    /// Sends a run that is not empty as the segments of one call. Gives false if that fails.
    fn send_segmented(&mut self, run: &[Datagram]) -> bool {
        let route = run[0].route;
        let segment_size = run[0].span.len();

        // The run must not overtake datagrams that are waiting for the same destination.
        if let Some(waiting) = self.scratch.unsegmented.last()
            && waiting.route.to == route.to
        {
            self.flush_unsegmented();
        }

        self.scratch.segments.clear();
        for datagram in run {
            let contents = datagram.contents(self.bytes);
            self.scratch.segments.extend_from_slice(contents);
        }
        self.transmit(route, &self.scratch.segments, Some(segment_size))
    }

    /// Sends `contents` in one call, cut into datagrams of `segment_size` if there is one. Gives
    /// false if that fails.
    fn transmit(&self, route: Route, contents: &[u8], segment_size: Option<usize>) -> bool {
        let transmit = Transmit {
            destination: route.to,
            ecn: None,
            contents,
            segment_size,
            src_ip: route.from,
        };
        self.offload.try_send(self.socket.into(), &transmit).is_ok()
    }

    /// Sends the datagrams that wait for `sendmmsg`.
    fn flush_unsegmented(&mut self) {
        let mut unsent = self.scratch.unsegmented.as_slice();

        while let [first, others @ ..] = unsent {
            if !others.is_empty() {
                let sent = send_batch(self.socket, unsent, self.bytes);
                if sent > 0 {
                    unsent = &unsent[sent..];
                    continue;
                }
            }

            // The first datagram is the only one left, or the batch has failed at it.
            let contents = first.contents(self.bytes);
            if self.socket.send_to(contents, first.route.to).is_err() {
                self.dropped += 1;
            }
            unsent = others;
        }

        self.scratch.unsegmented.clear();
    }
}

/// Sends from the front of `datagrams`, which is not empty, in one `sendmmsg` call. Gives the
/// number that were sent.
#[cfg(target_os = "linux")]
fn send_batch(socket: &UdpSocket, datagrams: &[Datagram], bytes: &[u8]) -> usize {
    use std::{array::from_fn, io::IoSlice};

    use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, SocketAddrAny, sendmmsg};

    /// The most datagrams in one call. The call's arguments are arrays of this size on the stack.
    const MAX_BATCH: usize = 16;

    // The slots past the end repeat the last datagram, and are not sent.
    let count = datagrams.len().min(MAX_BATCH);
    let datagram_in = |slot: usize| &datagrams[slot.min(count - 1)];

    let addresses: [SocketAddrAny; MAX_BATCH] = from_fn(|slot| datagram_in(slot).route.to.into());
    let contents: [[IoSlice<'_>; 1]; MAX_BATCH] =
        from_fn(|slot| [IoSlice::new(datagram_in(slot).contents(bytes))]);
    let mut controls: [SendAncillaryBuffer<'_, '_, '_>; MAX_BATCH] =
        from_fn(|_| SendAncillaryBuffer::default());

    let mut slot = 0;
    let mut headers = controls.each_mut().map(|control| {
        let header = MMsgHdr::new_with_addr(&addresses[slot], &contents[slot], control);
        slot += 1;
        header
    });

    sendmmsg(socket, &mut headers[..count], SendFlags::empty()).unwrap_or(0)
}

/// Sends nothing, because only Linux has `sendmmsg`. The caller then sends one datagram at a time.
#[cfg(not(target_os = "linux"))]
fn send_batch(_socket: &UdpSocket, _datagrams: &[Datagram], _bytes: &[u8]) -> usize {
    0
}
