//! The datagrams of one turn, sent in as few system calls as the kernel allows.
//!
//! Those of one size for one destination leave as one segmented send, which also passes the network stack once. The
//! rest of each socket's leave in one `sendmmsg`.

use std::{
    net::{IpAddr, SocketAddr},
    ops::Range,
};

use mio::net::UdpSocket;
use quinn_udp::Transmit;

use super::io::{Sockets, Source};

/// Bounds how long the first datagram of a busy turn waits for the last.
const MAX_DATAGRAMS: usize = 256;
/// A segment over the path's MTU makes the whole send fail, and every path carries this much.
const MAX_SEGMENT_BYTES: usize = 1232;
const MAX_SEGMENTS: usize = 48;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Route {
    pub socket: Source,
    pub from: Option<IpAddr>,
    pub to: SocketAddr,
}

#[derive(Default)]
pub(super) struct Outgoing {
    bytes: Vec<u8>,
    datagrams: Vec<(Route, Range<usize>)>,
    segments: Vec<u8>,
    singles: Vec<(SocketAddr, Range<usize>)>,
}

impl Outgoing {
    /// Says whether it is time to send.
    pub(super) fn push(&mut self, route: Route, parts: [&[u8]; 3]) -> bool {
        let start = self.bytes.len();
        parts
            .iter()
            .for_each(|part| self.bytes.extend_from_slice(part));
        self.datagrams.push((route, start..self.bytes.len()));
        self.datagrams.len() >= MAX_DATAGRAMS
    }

    /// Says how many could not be sent. Like any router it drops them: waiting would hold up all the others.
    pub(super) fn send(&mut self, sockets: &Sockets) -> u64 {
        let Self {
            bytes,
            datagrams,
            segments,
            singles,
        } = self;
        datagrams.sort_unstable_by_key(|(route, range)| (*route, range.start, range.end));
        let mut lost = 0;
        for of_socket in datagrams.chunk_by(|a, b| a.0.socket == b.0.socket) {
            let Some(socket) = sockets.get(of_socket[0].0.socket) else {
                continue;
            };
            let transmit = |route: &Route, contents: &[u8], segment_size| {
                let transmit = Transmit {
                    destination: route.to,
                    ecn: None,
                    contents,
                    segment_size,
                    src_ip: route.from,
                };
                sockets.batching.try_send(socket.into(), &transmit).is_ok()
            };
            let alike = of_socket.chunk_by(|a, b| {
                a.0 == b.0 && a.1.len() == b.1.len() && (1..=MAX_SEGMENT_BYTES).contains(&a.1.len())
            });
            for run in alike
                .flat_map(|run| run.chunks(MAX_SEGMENTS.min(sockets.batching.max_gso_segments())))
            {
                if let [(route, first), _, ..] = run {
                    // What is waiting for this destination must not be overtaken.
                    if singles.last().is_some_and(|(to, _)| *to == route.to) {
                        lost += send_each(socket, singles, bytes);
                    }
                    segments.clear();
                    run.iter()
                        .for_each(|(_, range)| segments.extend_from_slice(&bytes[range.clone()]));
                    if transmit(route, segments, Some(first.len())) {
                        continue;
                    }
                }
                for (route, range) in run {
                    match route.from {
                        Some(_) => lost += u64::from(!transmit(route, &bytes[range.clone()], None)),
                        None => singles.push((route.to, range.clone())),
                    }
                }
            }
            lost += send_each(socket, singles, bytes);
        }
        bytes.clear();
        datagrams.clear();
        lost
    }
}

fn send_each(
    socket: &UdpSocket,
    singles: &mut Vec<(SocketAddr, Range<usize>)>,
    bytes: &[u8],
) -> u64 {
    let (mut rest, mut lost) = (singles.as_slice(), 0);
    while let [(to, range), others @ ..] = rest {
        let sent = if others.is_empty() {
            0
        } else {
            send_many(socket, rest, bytes)
        };
        if sent == 0 {
            lost += u64::from(socket.send_to(&bytes[range.clone()], *to).is_err());
        }
        rest = &rest[sent.max(1)..];
    }
    singles.clear();
    lost
}

/// Sends from the front of `datagrams`, and says how many went.
#[cfg(target_os = "linux")]
fn send_many(socket: &UdpSocket, datagrams: &[(SocketAddr, Range<usize>)], bytes: &[u8]) -> usize {
    use std::{array::from_fn, io::IoSlice};

    use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, SocketAddrAny, sendmmsg};

    const BATCH: usize = 16;
    // Slots past the end repeat the last datagram, and are not sent.
    let datagram = |slot: usize| &datagrams[slot.min(datagrams.len() - 1)];
    let addresses: [SocketAddrAny; BATCH] = from_fn(|slot| datagram(slot).0.into());
    let slices: [_; BATCH] = from_fn(|slot| [IoSlice::new(&bytes[datagram(slot).1.clone()])]);
    let mut controls: [SendAncillaryBuffer<'_, '_, '_>; BATCH] =
        from_fn(|_| SendAncillaryBuffer::default());
    let mut slot = 0;
    let mut headers = controls.each_mut().map(|control| {
        slot += 1;
        MMsgHdr::new_with_addr(&addresses[slot - 1], &slices[slot - 1], control)
    });
    sendmmsg(
        socket,
        &mut headers[..datagrams.len().min(BATCH)],
        SendFlags::empty(),
    )
    .unwrap_or(0)
}

#[cfg(not(target_os = "linux"))]
fn send_many(_: &UdpSocket, _: &[(SocketAddr, Range<usize>)], _: &[u8]) -> usize {
    0
}
