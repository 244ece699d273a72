//! A worker's sockets, as the [`Network`] of its machine.

use std::{
    io::{self, IoSliceMut},
    net::SocketAddr,
    sync::Arc,
};

use foldhash::HashMap;
use mio::{Interest, Registry, Token, net::UdpSocket};
use quinn_udp::{RecvMeta, UdpSocketState};

use super::{
    accept::Accepted,
    crew::{Crew, Handovers},
    outgoing::{Outgoing, Route},
    stream::Stream,
};
use crate::{
    listeners::udp_socket,
    machine::{Client, Hold, Network, Now, Opening, Trust, Via},
};

/// What an event is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    Mailbox,
    Listener(u8),
    Relay(u16),
    Stream(u64),
}

impl From<Source> for Token {
    fn from(source: Source) -> Self {
        Self(match source {
            Source::Mailbox => 0,
            Source::Listener(index) => usize::from(index) << 2 | 1,
            Source::Relay(port) => usize::from(port) << 2 | 2,
            Source::Stream(id) => (id as usize) << 2 | 3,
        })
    }
}

impl From<Token> for Source {
    fn from(Token(token): Token) -> Self {
        match (token & 3, token >> 2) {
            (1, index) => Self::Listener(index as u8),
            (2, port) => Self::Relay(port as u16),
            (3, id) => Self::Stream(id as u64),
            _ => Self::Mailbox,
        }
    }
}

pub(super) struct Sockets {
    /// Each with whether it listens on every address, and must therefore be told which to answer from.
    listeners: Vec<(UdpSocket, bool)>,
    relays: HashMap<u16, UdpSocket>,
    /// Knows what the kernel can batch; it serves any socket.
    pub batching: UdpSocketState,
}

impl Sockets {
    pub(super) fn get(&self, source: Source) -> Option<&UdpSocket> {
        match source {
            Source::Listener(index) => self
                .listeners
                .get(usize::from(index))
                .map(|(socket, _)| socket),
            Source::Relay(port) => self.relays.get(&port),
            Source::Mailbox | Source::Stream(_) => None,
        }
    }
}

pub(super) struct Io {
    pub crew: Arc<Crew>,
    pub worker: usize,
    pub streams: HashMap<u64, Stream>,
    registry: Registry,
    sockets: Sockets,
    next_stream: u64,
    /// What this turn has to send.
    outgoing: Outgoing,
    unflushed_streams: Vec<u64>,
    handovers: Vec<Handovers>,
    dropped: u64,
}

impl Io {
    pub(super) fn new(
        crew: Arc<Crew>,
        worker: usize,
        registry: Registry,
        bound: Vec<std::net::UdpSocket>,
    ) -> io::Result<Self> {
        let (mut listeners, mut batching) =
            (Vec::new(), Err(io::Error::other("turn.listen is empty")));
        for (socket, index) in bound.into_iter().zip(0..=u8::MAX) {
            batching = Ok(UdpSocketState::new((&socket).into())?);
            let address = socket.local_addr()?;
            // That call forbids fragmentation, as QUIC wants; a relay must pass on whatever size it is given.
            #[cfg(target_os = "linux")]
            if address.is_ipv4() {
                rustix::net::sockopt::set_ip_mtu_discover(
                    &socket,
                    rustix::net::sockopt::Ipv4PathMtuDiscovery::DONT,
                )?;
            } else {
                rustix::net::sockopt::set_ipv6_mtu_discover(
                    &socket,
                    rustix::net::sockopt::Ipv6PathMtuDiscovery::WANT,
                )?;
                nix::sys::socket::setsockopt(
                    std::os::fd::AsRawFd::as_raw_fd(&socket),
                    nix::sys::socket::sockopt::Ipv6DontFrag,
                    &false,
                )?;
            }
            let mut socket = UdpSocket::from_std(socket);
            registry.register(
                &mut socket,
                Source::Listener(index).into(),
                Interest::READABLE,
            )?;
            listeners.push((socket, address.ip().is_unspecified()));
        }
        Ok(Self {
            sockets: Sockets {
                listeners,
                relays: HashMap::default(),
                batching: batching?,
            },
            streams: HashMap::default(),
            next_stream: 0,
            outgoing: Outgoing::default(),
            unflushed_streams: Vec::new(),
            handovers: crew
                .mailboxes
                .iter()
                .map(|_| Handovers::default())
                .collect(),
            dropped: 0,
            crew,
            worker,
            registry,
        })
    }

    pub(super) fn receive(
        &self,
        source: Source,
        slots: &mut [IoSliceMut<'_>],
        metas: &mut [RecvMeta],
    ) -> usize {
        self.sockets
            .get(source)
            .and_then(|socket| self.sockets.batching.recv(socket.into(), slots, metas).ok())
            .unwrap_or(0)
    }

    pub(super) fn adopt(&mut self, accepted: Accepted, now: Now) -> u64 {
        self.next_stream += 1;
        match Stream::new(accepted, self.next_stream, &self.registry, now) {
            Ok(stream) => _ = self.streams.insert(self.next_stream, stream),
            Err(error) => tracing::warn!(%error, "cannot take over a stream"),
        }
        self.next_stream
    }

    /// Sends all that the turn has gathered, and says how many packets were lost on the way out.
    pub(super) fn flush(&mut self) -> u64 {
        let unpassed: u64 = self
            .crew
            .mailboxes
            .iter()
            .zip(&mut self.handovers)
            .map(|(mailbox, batch)| mailbox.pass(batch))
            .sum();
        for id in self.unflushed_streams.drain(..) {
            // A broken stream raises an event, and is closed then.
            self.streams.get_mut(&id).map(Stream::flush);
        }
        unpassed + self.outgoing.send(&self.sockets) + std::mem::take(&mut self.dropped)
    }

    fn queue(&mut self, route: Route, parts: [&[u8]; 3]) {
        if self.outgoing.push(route, parts) {
            self.dropped += self.outgoing.send(&self.sockets);
        }
    }
}

impl Network for Io {
    fn send_to_client(&mut self, client: &Client, parts: [&[u8]; 3]) {
        match client.via {
            Via::Udp { listener, local } => {
                let from = local.filter(|_| {
                    self.sockets
                        .listeners
                        .get(usize::from(listener))
                        .is_some_and(|(_, wildcard)| *wildcard)
                });
                self.queue(
                    Route {
                        socket: Source::Listener(listener),
                        from,
                        to: client.address,
                    },
                    parts,
                );
            }
            Via::Stream(id) => match self
                .streams
                .get_mut(&id)
                .and_then(|stream| stream.queue(parts))
            {
                Some(true) => self.unflushed_streams.push(id),
                Some(false) => {}
                None => self.dropped += 1,
            },
        }
    }

    fn send_to_peer(&mut self, port: u16, peer: SocketAddr, payload: &[u8]) {
        self.queue(
            Route {
                socket: Source::Relay(port),
                from: None,
                to: peer,
            },
            [payload, &[], &[]],
        );
    }

    fn hand_over(&mut self, worker: usize, port: u16, from: SocketAddr, payload: &[u8]) {
        self.handovers[worker].push(port, from, payload);
    }

    fn open_port(&mut self, address: SocketAddr) -> bool {
        let open = || {
            let mut socket = UdpSocket::from_std(udp_socket(address, false)?.into());
            self.registry
                .register(
                    &mut socket,
                    Source::Relay(address.port()).into(),
                    Interest::READABLE,
                )
                .map(|()| socket)
        };
        let opened = open()
            .inspect_err(|error| tracing::debug!(%address, %error, "cannot open a relay port"));
        opened
            .map(|socket| self.sockets.relays.insert(address.port(), socket))
            .is_ok()
    }

    fn close_port(&mut self, port: u16) {
        // A client's last packets may be just ahead of its release.
        self.dropped += self.outgoing.send(&self.sockets);
        self.sockets.relays.remove(&port);
    }

    fn hold_port(&mut self, address: SocketAddr) -> Option<Hold> {
        Some(Box::new(udp_socket(address, false).ok()?))
    }

    fn open_token(&mut self, opening: Opening) -> bool {
        self.crew.open_token(self.worker, opening)
    }

    fn trust(&self) -> Trust {
        Trust {
            keys: self.crew.keys.index().clone(),
            standing: self.crew.standing.get().clone(),
            secrets: self.crew.secrets.get(),
        }
    }
}
