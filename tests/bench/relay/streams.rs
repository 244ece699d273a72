//! Sends evenly spaced UDP packets over many streams, and times the arrival of each.

use std::{
    net::{SocketAddr, UdpSocket},
    os::fd::OwnedFd,
    time::{Duration, Instant},
};

use actrix_client::Identity;
use actrix_tests::turn::{Client, channel_data};
use rustix::{
    buffer::spare_capacity,
    event::{Timespec, epoll},
};

use crate::load::RUN_TIME;

const STREAMS: usize = 200;

/// A packet that has not arrived this long after the run's end counts as lost.
const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(1);

const MAX_PACKET_BYTES: usize = 2048;
const MAX_EVENTS_PER_POLL: usize = 64;

/// Who receives the packets of a relayed stream.
#[derive(Clone, Copy)]
pub(super) enum Destination {
    /// A UDP socket that knows nothing of TURN.
    PlainPeer,
    /// A second client of the same server, so that each packet passes through two allocations.
    AnotherClient,
}

/// The packets that are sent, over all streams together.
#[derive(Clone, Copy)]
pub(super) struct Traffic {
    /// This must be a multiple of 4, so that no padding follows the timestamp at a packet's end.
    pub payload_bytes: usize,
    pub packets_per_second: u32,
}

/// What became of the packets of one run.
pub(super) struct Delivery {
    /// How many packets were sent.
    pub sent: usize,
    /// The latency of each packet that arrived.
    pub latencies: Vec<Duration>,
}

/// The two ends of one flow of packets.
struct Stream {
    sender: UdpSocket,
    receiver: UdpSocket,
}

/// [`STREAMS`] flows of packets, whose allocations are released when this is dropped.
pub(super) struct Streams {
    streams: Vec<Stream>,
    /// The TURN clients whose sockets the streams use.
    clients: Vec<Client>,
}

impl Streams {
    /// Streams with no server between their ends, which show the latency of the load itself.
    pub(super) fn direct() -> Self {
        let mut streams = Vec::new();
        for _ in 0..STREAMS {
            let sender = plain_socket();
            let receiver = plain_socket();
            sender.connect(receiver.local_addr().unwrap()).unwrap();
            streams.push(Stream { sender, receiver });
        }

        Self {
            streams,
            clients: Vec::new(),
        }
    }

    /// Streams whose senders are clients of a TURN server, each with a channel to its receiver.
    pub(super) fn relayed(
        server: SocketAddr,
        identity: &Identity,
        destination: Destination,
    ) -> Self {
        let mut streams = Vec::new();
        let mut clients = Vec::new();

        for _ in 0..STREAMS {
            let mut client = Client::udp(server, identity);
            let receiver = match destination {
                Destination::PlainPeer => {
                    let peer = plain_socket();
                    client.allocate().unwrap();
                    client.bind(peer.local_addr().unwrap()).unwrap();
                    peer
                }
                Destination::AnotherClient => {
                    let mut other = Client::udp(server, identity);
                    client.open_channel_to(&mut other);
                    let socket = other.socket().try_clone().unwrap();
                    clients.push(other);
                    socket
                }
            };

            let sender = client.socket().try_clone().unwrap();
            clients.push(client);
            streams.push(Stream { sender, receiver });
        }

        Self { streams, clients }
    }

    /// Sends `traffic` for [`RUN_TIME`] from this one thread, which never sleeps.
    ///
    /// The packets are evenly spaced and each goes to the next stream, so that no packet can be
    /// merged with its neighbour.
    pub(super) fn send(&self, traffic: Traffic) -> Delivery {
        let epoll = self.watch_receivers();
        let no_wait = Timespec::default();
        let mut events = Vec::with_capacity(MAX_EVENTS_PER_POLL);

        let mut frame = channel_data(&vec![0; traffic.payload_bytes]);
        let mut buffer = [0; MAX_PACKET_BYTES];

        let total = traffic.packets_per_second as usize * RUN_TIME.as_secs() as usize;
        let mut sent = 0;
        let mut latencies = Vec::new();
        let started = Instant::now();

        while latencies.len() < total && started.elapsed() < RUN_TIME + ARRIVAL_TIMEOUT {
            let next_is_due = Duration::from_secs(sent as u64) / traffic.packets_per_second;
            if sent < total && started.elapsed() >= next_is_due {
                write_timestamp(&mut frame, started.elapsed());
                self.streams[sent % STREAMS].sender.send(&frame).unwrap();
                sent += 1;
            }

            epoll::wait(&epoll, spare_capacity(&mut events), Some(&no_wait)).unwrap();
            for event in events.drain(..) {
                let stream = &self.streams[event.data.u64() as usize];
                let length = stream.receiver.recv(&mut buffer).unwrap();
                let sent_at = read_timestamp(&buffer[..length]);
                latencies.push(started.elapsed() - sent_at);
            }
        }

        Delivery { sent, latencies }
    }

    /// Makes an epoll instance whose events give the index of a stream with a packet to read.
    fn watch_receivers(&self) -> OwnedFd {
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC).unwrap();
        for (index, stream) in self.streams.iter().enumerate() {
            let data = epoll::EventData::new_u64(index as u64);
            epoll::add(&epoll, &stream.receiver, data, epoll::EventFlags::IN).unwrap();
        }
        epoll
    }
}

impl Drop for Streams {
    fn drop(&mut self) {
        for client in &mut self.clients {
            _ = client.release();
        }
    }
}

fn plain_socket() -> UdpSocket {
    UdpSocket::bind("127.0.0.1:0").unwrap()
}

/// Writes the time since the run's start into a packet's last bytes.
///
/// They stay the last ones whether or not the server removes the ChannelData header.
fn write_timestamp(packet: &mut [u8], since_start: Duration) {
    let nanos = since_start.as_nanos() as u64;
    *packet.last_chunk_mut().unwrap() = nanos.to_be_bytes();
}

/// Reads what [`write_timestamp`] wrote.
fn read_timestamp(packet: &[u8]) -> Duration {
    let nanos = u64::from_be_bytes(*packet.last_chunk().unwrap());
    Duration::from_nanos(nanos)
}
