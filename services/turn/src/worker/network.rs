//! Carries out what one worker's machine decides, with that worker's sockets and streams.

use std::{mem, net::SocketAddr, sync::Arc};

use super::{
    credentials::Credentials,
    handover::HandoverBatch,
    inbox::Inboxes,
    outgoing::{OutgoingQueue, Route},
    sockets::UdpSockets,
    source::Source,
    streams::Streams,
};
use crate::{
    machine::{
        CredentialContext, FiveTuple, Frame, Network, PeerDatagram, PendingRequest, PortGuard,
        Transport, WorkerId,
    },
    udp,
};

/// The [`Network`] of one worker's machine.
///
/// Whatever the machine sends is queued, and leaves at the next [`WorkerNetwork::flush`] at the
/// latest.
pub(super) struct WorkerNetwork {
    worker: WorkerId,
    sockets: UdpSockets,
    streams: Streams,
    outgoing: OutgoingQueue,
    /// The packets for each worker, in the order of `inboxes`.
    handovers: Vec<HandoverBatch>,
    inboxes: Inboxes,
    credentials: Arc<Credentials>,
    /// The number of packets that could not be sent since the last flush.
    dropped: u64,
}

impl WorkerNetwork {
    pub(super) fn new(
        worker: WorkerId,
        sockets: UdpSockets,
        inboxes: Inboxes,
        credentials: Arc<Credentials>,
    ) -> Self {
        let mut handovers = Vec::new();
        handovers.resize_with(inboxes.all().len(), HandoverBatch::default);

        Self {
            worker,
            sockets,
            streams: Streams::default(),
            outgoing: OutgoingQueue::default(),
            handovers,
            inboxes,
            credentials,
            dropped: 0,
        }
    }

    /// The UDP sockets, for the worker to receive from.
    pub(super) fn sockets(&self) -> &UdpSockets {
        &self.sockets
    }

    /// The streams, for the worker to add, read and close.
    pub(super) fn streams(&mut self) -> &mut Streams {
        &mut self.streams
    }

    /// Sends all that is queued. Gives the number of packets that were dropped on their way out
    /// since the last flush.
    pub(super) fn flush(&mut self) -> u64 {
        for (inbox, batch) in self.inboxes.all().iter().zip(&mut self.handovers) {
            self.dropped += inbox.hand_over(batch);
        }
        self.streams.flush();
        self.send_datagrams();

        mem::take(&mut self.dropped)
    }

    /// Queues a datagram, and sends the queue if that has filled it.
    fn queue_datagram(&mut self, route: Route, frame: Frame<'_>) {
        self.outgoing.push(route, frame);
        if self.outgoing.is_full() {
            self.send_datagrams();
        }
    }

    /// Sends every datagram that is queued.
    fn send_datagrams(&mut self) {
        self.dropped += self.outgoing.send(&self.sockets);
    }
}

impl Network for WorkerNetwork {
    fn send_to_client(&mut self, five_tuple: &FiveTuple, frame: Frame<'_>) {
        match five_tuple.transport {
            Transport::Udp {
                listener,
                server_ip,
            } => {
                // A listener that is bound to one address sends from that one without being told.
                let from = if self.sockets.is_wildcard(listener) {
                    server_ip
                } else {
                    None
                };
                let route = Route {
                    socket: Source::Listener(listener),
                    from,
                    to: five_tuple.client,
                };
                self.queue_datagram(route, frame);
            }
            Transport::Stream(id) => {
                if !self.streams.queue(id, frame) {
                    self.dropped += 1;
                }
            }
        }
    }

    fn send_to_peer(&mut self, datagram: PeerDatagram<'_>) {
        let route = Route {
            socket: Source::RelayedPort(datagram.relayed_port),
            from: None,
            to: datagram.peer,
        };
        self.queue_datagram(route, Frame::whole(datagram.payload));
    }

    fn hand_over(&mut self, worker: WorkerId, datagram: PeerDatagram<'_>) {
        self.handovers[worker.0].push(datagram);
    }

    fn open_port(&mut self, address: SocketAddr) -> bool {
        match self.sockets.open_relayed_port(address) {
            Ok(()) => true,
            Err(error) => {
                tracing::debug!(%address, %error, "cannot open a relay port");
                false
            }
        }
    }

    fn close_port(&mut self, port: u16) {
        // A client's last packets may have come just before the request that deletes its
        // allocation, and they need the port to leave from.
        self.send_datagrams();
        self.sockets.close_relayed_port(port);
    }

    fn hold_port(&mut self, address: SocketAddr) -> Option<PortGuard> {
        let socket = udp::bind_exclusive(address).ok()?;
        Some(Box::new(socket))
    }

    fn defer(&mut self, request: PendingRequest) -> bool {
        self.credentials.defer(request, self.worker)
    }

    fn credential_context(&self) -> CredentialContext {
        self.credentials.context()
    }
}
