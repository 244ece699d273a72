//! What the workers share with each other and with the async side, and how messages reach a worker.

use std::{
    io, mem,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use actrix_cache::{KeyCache, StandingCache};
use actrix_host::{Clock, Quota, SecretList, Watched};
use actrix_identity::{Claims, Refusal};
use mio::{Poll, Waker};
use parking_lot::Mutex;
use rustls::ServerConfig;
use tokio::{net::TcpListener, runtime::Handle, sync::Semaphore};

use super::{
    accept::{Accepted, accept},
    io::Source,
};
use crate::machine::{Commons, Opening};

/// Per listener: enough for an allocation on every port of the default range, twice over.
const MAX_STREAMS: usize = 32_768;
/// Waiting for one worker. Beyond it packets are dropped, as a full socket would drop them.
const MAX_HANDOVER_BYTES: usize = 8 << 20;
const MAX_HANDOVER_PACKETS: usize = 65_536;

pub(crate) struct Crew {
    pub mailboxes: Vec<Mailbox>,
    pub commons: Arc<Commons>,
    pub keys: KeyCache,
    pub standing: StandingCache,
    pub secrets: Watched<SecretList>,
    pub clock: Clock,
    pub runtime: Handle,
    pub opening: Arc<Semaphore>,
    pub streams: Quota<IpAddr>,
}

/// Their number is bounded by the streams and the openings that may exist at once.
pub(crate) enum Command {
    Adopt(Box<Accepted>),
    Opened(Box<Opening>, Result<Claims, Refusal>),
    Sweep,
    Stop,
}

/// Packets from allocations of one worker to those of another.
#[derive(Default)]
pub(crate) struct Handovers {
    payloads: Vec<u8>,
    packets: Vec<(u16, SocketAddr, usize)>,
}

impl Handovers {
    pub(super) fn push(&mut self, port: u16, from: SocketAddr, payload: &[u8]) {
        self.payloads.extend_from_slice(payload);
        self.packets.push((port, from, payload.len()));
    }

    pub(super) fn drain(&mut self, mut deliver: impl FnMut(u16, SocketAddr, &[u8])) {
        let mut start = 0;
        for (port, from, length) in self.packets.drain(..) {
            deliver(port, from, &self.payloads[start..start + length]);
            start += length;
        }
        self.payloads.clear();
    }
}

pub(crate) struct Mailbox {
    contents: Mutex<(Handovers, Vec<Command>)>,
    waker: Waker,
}

impl Mailbox {
    pub(super) fn tell(&self, command: Command) {
        self.contents.lock().1.push(command);
        _ = self.waker.wake();
    }

    /// Moves one turn's packets in, under one lock, and says how many did not fit.
    pub(super) fn pass(&self, batch: &mut Handovers) -> u64 {
        if batch.packets.is_empty() {
            return 0;
        }
        let mut contents = self.contents.lock();
        let Handovers { payloads, packets } = &mut contents.0;
        if payloads.len() > MAX_HANDOVER_BYTES || packets.len() > MAX_HANDOVER_PACKETS {
            return mem::take(batch).packets.len() as u64;
        }
        let was_empty = packets.is_empty();
        payloads.append(&mut batch.payloads);
        packets.append(&mut batch.packets);
        drop(contents);
        if was_empty {
            _ = self.waker.wake();
        }
        0
    }

    /// Swaps the waiting packets for an emptied buffer, and takes the commands.
    pub(super) fn take(&self, emptied: &mut Handovers) -> Vec<Command> {
        let mut contents = self.contents.lock();
        mem::swap(&mut contents.0, emptied);
        mem::take(&mut contents.1)
    }
}

impl Crew {
    /// A mailbox for each worker, and the poll that it wakes.
    pub(crate) fn assemble(workers: usize) -> io::Result<(Vec<Mailbox>, Vec<Poll>)> {
        let one = |_| {
            let poll = Poll::new()?;
            Ok((
                Mailbox {
                    contents: Mutex::default(),
                    waker: Waker::new(poll.registry(), Source::Mailbox.into())?,
                },
                poll,
            ))
        };
        (0..workers).map(one).collect()
    }

    pub(crate) fn tell_all(&self, command: impl Fn() -> Command) {
        self.mailboxes
            .iter()
            .for_each(|mailbox| mailbox.tell(command()));
    }

    /// Opens a token off the workers' threads, where it cannot hold up a packet.
    pub(super) fn open_token(self: &Arc<Self>, worker: usize, opening: Opening) -> bool {
        let Ok(slot) = self.opening.clone().try_acquire_owned() else {
            return false;
        };
        let crew = self.clone();
        self.runtime.spawn(async move {
            let opened = crew.keys.verify(opening.credential.clone()).await;
            if let Ok(claims) = &opened {
                crew.standing.expect(claims.actor.realm).await;
            }
            crew.mailboxes[worker].tell(Command::Opened(Box::new(opening), opened));
            drop(slot);
        });
        true
    }

    /// Deals a listener's streams out to the workers in turn.
    pub(crate) async fn accept(
        self: Arc<Self>,
        listener: TcpListener,
        certificate: Option<Watched<ServerConfig>>,
    ) {
        let crew = self.clone();
        let adopt = move |number: usize, accepted| {
            crew.mailboxes[number % crew.mailboxes.len()].tell(Command::Adopt(Box::new(accepted)));
        };
        accept(listener, certificate, MAX_STREAMS, &self.streams, adopt).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_that_falls_behind_loses_packets_until_it_has_caught_up() {
        let (mailboxes, _polls) = Crew::assemble(1).unwrap();
        let dropped = |size| {
            let mut batch = Handovers::default();
            batch.push(1, ([192, 0, 2, 1], 1).into(), &vec![0; size]);
            mailboxes[0].pass(&mut batch)
        };
        for (size, room) in [
            (0, MAX_HANDOVER_PACKETS + 1),
            (1 << 16, (MAX_HANDOVER_BYTES >> 16) + 1),
        ] {
            assert_eq!((0..room + 100).map(|_| dropped(size)).sum::<u64>(), 100);
            let mut taken = Handovers::default();
            mailboxes[0].take(&mut taken);
            assert_eq!(taken.packets.len(), room);
        }
    }
}
