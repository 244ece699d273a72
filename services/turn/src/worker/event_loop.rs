//! A worker's thread.
//!
//! Each iteration of its loop reads one batch from every source that is ready, hands the packets to
//! the machine, and only then writes what the machine has sent.

use std::{
    io::{self, IoSliceMut},
    mem,
    net::{SocketAddr, UdpSocket},
    sync::Arc,
    thread,
    time::Duration,
};

use actrix_time::Clock;
use mio::{Events, Poll};
use quinn_udp::{BATCH_SIZE, RecvMeta};

use super::{
    credentials::Credentials,
    handover::HandoverBatch,
    inbox::{Command, Inboxes},
    network::WorkerNetwork,
    pacer::Pacer,
    sockets::UdpSockets,
    source::{Remaining, Source},
};
use crate::{
    machine::{
        FiveTuple, Machine, MonotonicTime, Now, PeerDatagram, SharedState, StreamId, Transport,
        WorkerId, wire,
    },
    metrics::Traffic,
};

/// The size of the largest datagram, and of the largest run of them that the kernel may join.
const MAX_DATAGRAM_BYTES: usize = 1 << 16;
/// The most that is read from a stream at once. It holds the largest frame, and more behind it.
const MAX_STREAM_READ_BYTES: usize = 2 * MAX_DATAGRAM_BYTES;
/// The size of the batches that are read from a relayed port. Such a port seldom has more waiting,
/// and preparing a buffer costs about as much as filling it.
const RELAYED_PORT_BATCH_SIZE: usize = 4;
/// The most events that one iteration takes from the kernel.
const MAX_EVENTS: usize = 1024;
/// How long a worker waits for an event before it goes on to look for expired allocations.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// What every worker is started with.
pub(crate) struct WorkerContext<'a> {
    pub shared: &'a SharedState,
    pub credentials: Arc<Credentials>,
    pub inboxes: Inboxes,
    pub clock: Clock,
    /// How long a busy worker lets packets gather.
    pub batch_window: Duration,
}

/// Starts a worker's thread, which runs until its inbox tells it to stop.
///
/// `poll` is the one that the worker's inbox wakes, and `listeners` are its own UDP sockets.
pub(crate) fn spawn(
    context: &WorkerContext<'_>,
    id: WorkerId,
    poll: Poll,
    listeners: Vec<UdpSocket>,
) -> io::Result<()> {
    let sockets = UdpSockets::new(listeners, poll.registry().try_clone()?)?;
    let credentials = context.credentials.clone();
    let network = WorkerNetwork::new(id, sockets, context.inboxes.clone(), credentials);
    let buffer_bytes = MAX_STREAM_READ_BYTES.max(BATCH_SIZE * MAX_DATAGRAM_BYTES);

    let worker = Worker {
        id,
        poll,
        clock: context.clock.clone(),
        inboxes: context.inboxes.clone(),
        machine: Machine::new(context.shared, id),
        network,
        buffer: vec![0; buffer_bytes],
        handovers: HandoverBatch::default(),
        new_streams: Vec::new(),
        pacer: Pacer::new(context.batch_window),
        arrivals: 0,
        last_sweep: MonotonicTime::START,
        is_stopped: false,
    };

    let name = format!("turn-{}", id.0);
    thread::Builder::new().name(name).spawn(|| worker.run())?;
    Ok(())
}

/// Everything that one worker's thread owns.
struct Worker {
    id: WorkerId,
    poll: Poll,
    clock: Clock,
    inboxes: Inboxes,
    machine: Machine,
    network: WorkerNetwork,
    /// Every socket and stream is read into this buffer.
    buffer: Vec<u8>,
    /// The packets that were last taken from the inbox. It is kept so that it can be used again.
    handovers: HandoverBatch,
    /// The streams that were added in this iteration, and have not been read yet.
    new_streams: Vec<Source>,
    pacer: Pacer,
    /// The number of this iteration's datagrams and handovers, each of which could have cost a
    /// wake-up of its own.
    arrivals: u64,
    last_sweep: MonotonicTime,
    is_stopped: bool,
}

impl Worker {
    /// Runs the event loop until the worker is told to stop.
    fn run(mut self) {
        let mut events = Events::with_capacity(MAX_EVENTS);
        // Each source gets one batch in each iteration, so that a flood on one starves no other.
        // A source that may have more stays in this list for the next iteration.
        let mut ready = Vec::new();

        while !self.is_stopped {
            self.wait_for_events(&mut events, &mut ready);

            let now = Now::on(&self.clock);
            ready.retain(|&source| self.read(source, now) == Remaining::MaybeMore);
            ready.append(&mut self.new_streams);
            // The time is in whole seconds, so this sweeps once a second.
            if now.monotonic != self.last_sweep {
                self.sweep(now);
            }

            let mut traffic = self.machine.take_traffic();
            traffic.dropped += self.network.flush();
            let pause = self.pause_after(&traffic);
            traffic.report();

            if let Some(pause) = pause
                && ready.is_empty()
            {
                thread::sleep(pause);
            }
        }

        self.machine.delete_all_allocations(&mut self.network);
    }

    /// Adds the sources that have become ready to `ready`. It waits only if that list is empty.
    fn wait_for_events(&mut self, events: &mut Events, ready: &mut Vec<Source>) {
        let has_unfinished_sources = !ready.is_empty();
        let timeout = if has_unfinished_sources {
            Duration::ZERO
        } else {
            SWEEP_INTERVAL
        };
        // Polling fails only when a signal of the operating system interrupts it.
        _ = self.poll.poll(events, Some(timeout));

        for event in events.iter() {
            ready.push(Source::from(event.token()));
        }
        // An unfinished source may have had a new event too, and must still get only one batch.
        if has_unfinished_sources {
            ready.sort_unstable();
            ready.dedup();
        }
    }

    /// How long to pause after the iteration that had this `traffic`.
    fn pause_after(&mut self, traffic: &Traffic) -> Option<Duration> {
        let arrivals = mem::take(&mut self.arrivals);
        let relayed = traffic.to_peer.packets.max(traffic.to_client.packets);

        // Only an iteration that relayed something counts, so requests alone are answered at once.
        let packets = if relayed > 0 {
            arrivals.max(relayed)
        } else {
            0
        };
        self.pacer.pause_after(packets, self.clock.monotonic())
    }

    /// Reads one batch from `source`, and hands it to the machine.
    fn read(&mut self, source: Source, now: Now) -> Remaining {
        match source {
            Source::Inbox => self.read_inbox(now),
            Source::Listener(listener) => self.read_listener(listener, now),
            Source::RelayedPort(port) => self.read_relayed_port(port, now),
            Source::Stream(id) => self.read_stream(id, now),
        }
    }

    /// Reads the datagrams that clients have sent to a UDP listener.
    fn read_listener(&mut self, listener: u8, now: Now) -> Remaining {
        let source = Source::Listener(listener);
        self.read_datagrams::<BATCH_SIZE>(source, |machine, network, meta, bytes| {
            let five_tuple = FiveTuple {
                client: meta.addr,
                transport: Transport::Udp {
                    listener,
                    server_ip: meta.dst_ip,
                },
            };
            machine.handle_client(&five_tuple, bytes, now, network);
        })
    }

    /// Reads the datagrams that peers have sent to a relayed port.
    fn read_relayed_port(&mut self, relayed_port: u16, now: Now) -> Remaining {
        let source = Source::RelayedPort(relayed_port);
        self.read_datagrams::<RELAYED_PORT_BATCH_SIZE>(source, |machine, network, meta, payload| {
            // This leaves out IPv6's flow label and scope, which a client cannot name a peer by.
            let peer = SocketAddr::new(meta.addr.ip(), meta.addr.port());
            let datagram = PeerDatagram {
                relayed_port,
                peer,
                payload,
            };
            machine.handle_peer(datagram, now, network);
        })
    }

    /// Fills up to `N` buffers from a UDP socket, and calls `handle` with each datagram in them.
    fn read_datagrams<const N: usize>(
        &mut self,
        source: Source,
        mut handle: impl FnMut(&mut Machine, &mut WorkerNetwork, &RecvMeta, &[u8]),
    ) -> Remaining {
        let mut chunks = self.buffer.chunks_mut(MAX_DATAGRAM_BYTES);
        let mut buffers: [IoSliceMut<'_>; N] =
            std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let mut metas = [RecvMeta::default(); N];

        let sockets = self.network.sockets();
        let filled = sockets.receive(source, &mut buffers, &mut metas);
        self.arrivals += filled as u64;

        for (meta, buffer) in metas.iter().zip(&buffers).take(filled) {
            // An empty datagram counts like any other, but the loop below would pass over it.
            if meta.len == 0 {
                handle(&mut self.machine, &mut self.network, meta, &[]);
            }
            // The kernel may have joined several datagrams of `stride` bytes in one buffer.
            for datagram in buffer[..meta.len].chunks(meta.stride.max(1)) {
                handle(&mut self.machine, &mut self.network, meta, datagram);
            }
        }

        // A batch that is not full has emptied the socket, which saves the call that would say so.
        if filled == N.min(BATCH_SIZE) {
            Remaining::MaybeMore
        } else {
            Remaining::Nothing
        }
    }

    /// Serves a stream that has had an event. If the stream has ended or failed, this closes it and
    /// deletes its allocation.
    fn read_stream(&mut self, id: StreamId, now: Now) -> Remaining {
        let Some(stream) = self.network.streams().get_mut(id) else {
            return Remaining::Nothing;
        };
        let five_tuple = stream.five_tuple();

        if let Some(remaining) = self.read_frames(id, now) {
            return remaining;
        }
        self.machine
            .delete_allocation(&five_tuple, &mut self.network);
        self.network.streams().close(id);
        Remaining::Nothing
    }

    /// Reads from a stream once, and hands each whole frame to the machine. Gives `None` if the
    /// stream has ended, has failed, or holds something that is not a frame.
    fn read_frames(&mut self, id: StreamId, now: Now) -> Option<Remaining> {
        let stream = self.network.streams().get_mut(id)?;
        let five_tuple = stream.five_tuple();

        // The event may have been that the socket takes more of the backlog.
        stream.flush().ok()?;
        let buffer = &mut self.buffer[..MAX_STREAM_READ_BYTES];
        let received = stream.read(buffer).ok()?;

        let handle_frame = |frame: &[u8]| {
            self.machine
                .handle_client(&five_tuple, frame, now, &mut self.network);
        };
        let partial_frame = wire::split_frames(&buffer[..received.length], handle_frame).ok()?;

        let stream = self.network.streams().get_mut(id)?;
        stream.keep_partial_frame(partial_frame);
        Some(received.remaining)
    }

    /// Handles all the packets and commands that other threads have left for this worker.
    fn read_inbox(&mut self, now: Now) -> Remaining {
        let commands = self.inboxes.of(self.id).take(&mut self.handovers);

        self.arrivals += self.handovers.datagram_count() as u64;
        self.handovers.drain(|datagram| {
            self.machine.handle_peer(datagram, now, &mut self.network);
        });

        for command in commands {
            self.execute(command, now);
        }
        Remaining::Nothing
    }

    fn execute(&mut self, command: Command, now: Now) {
        match command {
            Command::ServeStream(accepted) => {
                let streams = self.network.streams();
                // TLS may have read past its handshake already, and no event would come for that.
                // A new stream is therefore read once without one.
                if let Some(id) = streams.add(*accepted, self.poll.registry(), now.monotonic) {
                    self.new_streams.push(Source::Stream(id));
                }
            }
            Command::ResumeRequest { request, opened } => {
                // A stream that has closed in the meantime must not be given an allocation.
                if let Transport::Stream(id) = request.five_tuple.transport
                    && !self.network.streams().is_open(id)
                {
                    return;
                }
                self.machine
                    .resume(&request, opened, now, &mut self.network);
            }
            Command::Sweep => self.sweep(now),
            Command::Stop => self.is_stopped = true,
        }
    }

    /// Deletes the allocations that have ended, and closes the streams that have long had none.
    fn sweep(&mut self, now: Now) {
        self.last_sweep = now.monotonic;
        self.machine.sweep(now, &mut self.network);

        let streams = self.network.streams();
        streams.close_idle(now.monotonic, |five_tuple| {
            self.machine.has_allocation(five_tuple)
        });
    }
}
