//! How other threads reach a worker: they leave commands and packets in its inbox, and wake it.

use std::{io, mem, sync::Arc};

use actrix_cache::VerifyError;
use actrix_identity::Claims;
use mio::{Poll, Waker};
use parking_lot::Mutex;

use super::{accept::AcceptedStream, handover::HandoverBatch, source::Source};
use crate::machine::{PendingRequest, WorkerId};

/// An inbox that holds more payload than this drops further packets, as a full socket would.
const MAX_HANDOVER_BYTES: usize = 8 << 20;
/// An inbox that holds more packets than this drops further ones, however small they are.
const MAX_HANDOVER_PACKETS: usize = 65_536;

/// Something that a worker is told to do.
///
/// An inbox needs no limit on these, because only so many streams and pending requests can exist.
pub(super) enum Command {
    /// Serve this stream from now on.
    ServeStream(Box<AcceptedStream>),
    /// Go on with this request, whose wait is over.
    ResumeRequest {
        request: Box<PendingRequest>,
        /// What came of opening its sealed credential, if it waited for that.
        opened: Option<Result<Claims, VerifyError>>,
    },
    /// Check every allocation again, because a realm, an actor or a key has changed.
    Sweep,
    /// Delete every allocation and end the thread.
    Stop,
}

/// What is waiting for one worker.
pub(super) struct Inbox {
    contents: Mutex<Contents>,
    /// Wakes the worker with an event for [`Source::Inbox`].
    waker: Waker,
}

#[derive(Default)]
struct Contents {
    handovers: HandoverBatch,
    commands: Vec<Command>,
}

impl Inbox {
    /// Leaves a command, and wakes the worker.
    pub(super) fn send(&self, command: Command) {
        self.contents.lock().commands.push(command);
        _ = self.waker.wake();
    }

    /// Moves one iteration's packets out of `batch` and into the inbox, under one lock. Gives the
    /// number of packets that were dropped because the inbox is full.
    pub(super) fn hand_over(&self, batch: &mut HandoverBatch) -> u64 {
        if batch.is_empty() {
            return 0;
        }

        let mut contents = self.contents.lock();
        let waiting = &mut contents.handovers;
        let is_full = waiting.payload_bytes() > MAX_HANDOVER_BYTES
            || waiting.datagram_count() > MAX_HANDOVER_PACKETS;
        if is_full {
            let dropped = mem::take(batch);
            return dropped.datagram_count() as u64;
        }

        let was_empty = waiting.is_empty();
        waiting.append(batch);
        drop(contents);

        // If packets were waiting already, whoever left them has woken the worker.
        if was_empty {
            _ = self.waker.wake();
        }
        0
    }

    /// Empties the inbox, and gives its commands. Its packets are swapped into `handovers`, which
    /// must be empty, so that both buffers are used again.
    pub(super) fn take(&self, handovers: &mut HandoverBatch) -> Vec<Command> {
        let mut contents = self.contents.lock();
        mem::swap(&mut contents.handovers, handovers);
        mem::take(&mut contents.commands)
    }
}

/// The inboxes of all workers. Clones refer to the same inboxes.
#[derive(Clone)]
pub(crate) struct Inboxes(Arc<[Inbox]>);

impl Inboxes {
    /// Makes an inbox for each worker. With them it gives, in the same order, the polls that they
    /// wake, which the workers must wait on.
    pub(crate) fn new(workers: usize) -> io::Result<(Self, Vec<Poll>)> {
        let mut inboxes = Vec::new();
        let mut polls = Vec::new();
        for _ in 0..workers {
            let poll = Poll::new()?;
            inboxes.push(Inbox {
                contents: Mutex::default(),
                waker: Waker::new(poll.registry(), Source::Inbox.into())?,
            });
            polls.push(poll);
        }
        Ok((Self(inboxes.into()), polls))
    }

    /// The inbox of `worker`.
    pub(super) fn of(&self, worker: WorkerId) -> &Inbox {
        &self.0[worker.0]
    }

    /// Every inbox, in the order of the workers' indexes.
    pub(super) fn all(&self) -> &[Inbox] {
        &self.0
    }

    /// Gives a listener's `number`th stream to a worker, so that the workers get them in rotation.
    pub(crate) fn deliver_stream(&self, number: usize, stream: AcceptedStream) {
        let worker = WorkerId(number % self.0.len());
        self.of(worker).send(Command::ServeStream(Box::new(stream)));
    }

    /// Has every worker check its allocations again.
    pub(crate) fn sweep_all(&self) {
        for inbox in self.all() {
            inbox.send(Command::Sweep);
        }
    }

    /// Has every worker delete its allocations and end its thread.
    pub(crate) fn stop_all(&self) {
        for inbox in self.all() {
            inbox.send(Command::Stop);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::PeerDatagram;

    /// Offers an empty inbox a hundred more packets of `payload_bytes` than its `capacity`, checks
    /// that it drops just those, and empties it again.
    fn overfill(inbox: &Inbox, payload_bytes: usize, capacity: usize) {
        let payload = vec![0; payload_bytes];
        let datagram = PeerDatagram {
            relayed_port: 1,
            peer: ([192, 0, 2, 1], 1).into(),
            payload: &payload,
        };

        let mut dropped = 0;
        for _ in 0..capacity + 100 {
            let mut batch = HandoverBatch::default();
            batch.push(datagram);
            dropped += inbox.hand_over(&mut batch);
        }
        assert_eq!(dropped, 100);

        let mut taken = HandoverBatch::default();
        inbox.take(&mut taken);
        assert_eq!(taken.datagram_count(), capacity);
    }

    #[test]
    fn a_worker_that_falls_behind_loses_packets_until_it_has_caught_up() {
        let (inboxes, _polls) = Inboxes::new(1).unwrap();
        let inbox = inboxes.of(WorkerId(0));

        overfill(inbox, 0, MAX_HANDOVER_PACKETS + 1);

        let large_payload = 1 << 16;
        overfill(inbox, large_payload, MAX_HANDOVER_BYTES / large_payload + 1);
    }
}
