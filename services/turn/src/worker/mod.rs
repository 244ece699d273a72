//! One thread, one machine and its sockets for each core. A turn reads what is ready, in batches, and only then writes.

mod accept;
mod crew;
mod io;
mod outgoing;
mod pace;
mod stream;

use std::{
    io::IoSliceMut,
    net::{SocketAddr, UdpSocket},
    sync::Arc,
    time::Duration,
};

pub(crate) use crew::{Command, Crew};
use mio::{Events, Poll};
use quinn_udp::{BATCH_SIZE, RecvMeta};

use self::{
    crew::Handovers,
    io::{Io, Source},
    pace::Pace,
};
use crate::machine::{Client, Machine, Now, Via, wire};

/// The largest datagram, and the largest run of them that the kernel may join.
const DATAGRAM_BYTES: usize = 1 << 16;
/// A relayed port seldom has more waiting, and preparing a slot costs about as much as filling it.
const RELAY_BATCH: usize = 4;
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// How long a stream may stay open without an allocation.
const IDLE_STREAM_SECONDS: u64 = 30;

struct Worker {
    poll: Poll,
    machine: Machine,
    io: Io,
    buffer: Vec<u8>,
    handovers: Handovers,
    /// Streams that have just been taken over, and have not been read yet.
    adopted: Vec<Source>,
    pace: Pace,
    /// This turn's datagrams and handovers, each of which could have cost a wake-up of its own.
    arrivals: u64,
    swept_at: u64,
    stopped: bool,
}

pub(crate) fn spawn(
    crew: Arc<Crew>,
    index: usize,
    poll: Poll,
    listeners: Vec<UdpSocket>,
    window: Duration,
) -> std::io::Result<()> {
    let worker = Worker {
        machine: Machine::new(crew.commons.clone(), index),
        io: Io::new(crew, index, poll.registry().try_clone()?, listeners)?,
        buffer: vec![0; BATCH_SIZE.max(2) * DATAGRAM_BYTES],
        handovers: Handovers::default(),
        adopted: Vec::new(),
        pace: Pace::new(window),
        arrivals: 0,
        swept_at: 0,
        stopped: false,
        poll,
    };
    std::thread::Builder::new()
        .name(format!("turn-{index}"))
        .spawn(|| worker.run())
        .map(drop)
}

impl Worker {
    fn run(mut self) {
        let mut events = Events::with_capacity(1024);
        // Each source gets one batch a turn, so that a flood on one starves no other; this holds those with more.
        let mut ready: Vec<Source> = Vec::new();
        while !self.stopped {
            let patience = if ready.is_empty() {
                SWEEP_INTERVAL
            } else {
                Duration::ZERO
            };
            // Fails only when a signal interrupts it.
            _ = self.poll.poll(&mut events, Some(patience));
            let carried = !ready.is_empty();
            ready.extend(events.iter().map(|event| Source::from(event.token())));
            if carried {
                ready.sort_unstable();
                ready.dedup();
            }
            let now = Now::on(&self.io.crew.clock);
            ready.retain(|&source| self.serve(source, now));
            ready.append(&mut self.adopted);
            if now.seconds != self.swept_at {
                self.sweep(now);
            }
            self.machine.traffic.dropped += self.io.flush();
            let pause = self.pause_after_turn();
            self.machine.traffic.report();
            if let Some(pause) = pause.filter(|_| ready.is_empty()) {
                std::thread::sleep(pause);
            }
        }
        self.machine.release_all(&mut self.io);
    }

    /// Only a turn that relayed something counts, so that requests alone are answered at once.
    fn pause_after_turn(&mut self) -> Option<Duration> {
        let relayed = self.machine.traffic.packets.into_iter().max().unwrap_or(0);
        let arrivals = std::mem::take(&mut self.arrivals).max(relayed);
        self.pace.after_turn(
            if relayed > 0 { arrivals } else { 0 },
            self.io.crew.clock.monotonic(),
        )
    }

    /// Says whether the source may have more.
    fn serve(&mut self, source: Source, now: Now) -> bool {
        match source {
            Source::Listener(listener) => {
                self.receive::<BATCH_SIZE>(source, |machine, io, meta, bytes| {
                    machine.handle_client(
                        &Client {
                            address: meta.addr,
                            via: Via::Udp {
                                listener,
                                local: meta.dst_ip,
                            },
                        },
                        bytes,
                        now,
                        io,
                    );
                })
            }
            Source::Relay(port) => {
                self.receive::<RELAY_BATCH>(source, |machine, io, meta, bytes| {
                    machine.handle_peer(
                        port,
                        SocketAddr::new(meta.addr.ip(), meta.addr.port()),
                        bytes,
                        now,
                        io,
                    );
                })
            }
            Source::Stream(id) => self.read_stream(id, now),
            Source::Mailbox => {
                self.read_mailbox(now);
                false
            }
        }
    }

    fn receive<const N: usize>(
        &mut self,
        source: Source,
        mut handle: impl FnMut(&mut Machine, &mut Io, &RecvMeta, &[u8]),
    ) -> bool {
        let mut chunks = self.buffer.chunks_mut(DATAGRAM_BYTES);
        let mut slots: [_; N] =
            std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let mut metas = [RecvMeta::default(); N];
        let count = self.io.receive(source, &mut slots, &mut metas);
        self.arrivals += count as u64;
        for (meta, slot) in metas.iter().zip(&slots).take(count) {
            if meta.len == 0 {
                handle(&mut self.machine, &mut self.io, meta, &[]);
            }
            slot[..meta.len]
                .chunks(meta.stride.max(1))
                .for_each(|datagram| handle(&mut self.machine, &mut self.io, meta, datagram));
        }
        // A batch that is not full has emptied the socket, which saves the call that would only say so.
        count == N.min(BATCH_SIZE)
    }

    fn read_stream(&mut self, id: u64, now: Now) -> bool {
        let Some(stream) = self.io.streams.get_mut(&id) else {
            return false;
        };
        let (client, read) = (
            stream.client,
            stream
                .flush()
                .and_then(|()| stream.read(&mut self.buffer[..2 * DATAGRAM_BYTES])),
        );
        let rest = read.ok().and_then(|(filled, more)| {
            let rest = wire::split_frames(&self.buffer[..filled], |frame| {
                self.machine
                    .handle_client(&client, frame, now, &mut self.io)
            });
            Some((rest.ok()?, more))
        });
        match (rest, self.io.streams.get_mut(&id)) {
            (Some((rest, more)), Some(stream)) => {
                stream.keep(rest);
                more
            }
            _ => {
                self.machine.release(&client, &mut self.io);
                self.io.streams.remove(&id);
                false
            }
        }
    }

    fn read_mailbox(&mut self, now: Now) {
        let commands = self.io.crew.mailboxes[self.io.worker].take(&mut self.handovers);
        self.handovers.drain(|port, from, payload| {
            self.arrivals += 1;
            self.machine
                .handle_peer(port, from, payload, now, &mut self.io);
        });
        for command in commands {
            match command {
                Command::Adopt(accepted) => {
                    // TLS may have read past its handshake already, and then no event would come.
                    self.adopted
                        .push(Source::Stream(self.io.adopt(*accepted, now)));
                }
                Command::Opened(opening, _) if matches!(opening.client.via, Via::Stream(id) if !self.io.streams.contains_key(&id)) =>
                    {}
                Command::Opened(opening, opened) => {
                    self.machine
                        .handle_opened(&opening, opened, now, &mut self.io)
                }
                Command::Sweep => self.sweep(now),
                Command::Stop => self.stopped = true,
            }
        }
    }

    fn sweep(&mut self, now: Now) {
        self.swept_at = now.seconds;
        self.machine.sweep(now, &mut self.io);
        self.io.streams.retain(|_, stream| {
            if self.machine.has_allocation(&stream.client) {
                stream.useful_at = now.seconds;
            }
            now.seconds <= stream.useful_at + IDLE_STREAM_SECONDS
        });
    }
}
