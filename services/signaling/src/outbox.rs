//! The frames waiting for one connection. Nobody ever waits to add one.
//!
//! What other actors send is refused once the reader is well behind, so that they cannot have it closed. It is closed
//! when it stops reading, or falls behind on the answers that it asked for itself.

use std::{
    collections::VecDeque,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    task::Waker,
};

use bytes::Bytes;
use parking_lot::Mutex;

const MAX_BYTES: usize = 4 << 20;
const MAX_OFFERED_BYTES: usize = 1 << 20;
const MAX_STUCK_SECONDS: u64 = 10;
/// Every connection may queue this much. What it queues beyond comes out of a budget that all share.
const OWN_BYTES: usize = 64 * 1024;
const SHARED_BYTES: usize = 128 << 20;
/// What queueing a frame costs beside its bytes.
const FRAME_OVERHEAD: usize = 64;

static SHARED: AtomicUsize = AtomicUsize::new(0);

/// Why a connection ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Close {
    ByClient,
    Displaced,
    Revoked,
    Unproven,
    SlowReader,
    Oversized,
    Crowded,
    Shutdown,
}

impl Close {
    /// The WebSocket close code, and the words that go with it.
    pub(crate) fn describe(self) -> (u16, &'static str) {
        match self {
            Self::ByClient => (1000, "closed by the client"),
            Self::Displaced => (1008, "displaced by a newer connection"),
            Self::Revoked => (1008, "the actor has been revoked"),
            Self::Unproven => (1008, "no live credential"),
            Self::SlowReader => (1008, "reading too slowly"),
            Self::Oversized => (1009, "a message is over the limit of 1 MiB"),
            Self::Crowded => (1013, "too many large messages are being read"),
            Self::Shutdown => (1012, "this replica is shutting down"),
        }
    }
}

#[derive(Default)]
pub(crate) struct Outbox(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    frames: VecDeque<Bytes>,
    bytes: usize,
    closed: Option<Close>,
    /// Since when frames have been waiting with none taken.
    stuck_since: Option<u64>,
    /// Set only while the connection's task sleeps, so that its own replies wake nobody.
    sleeper: Option<Waker>,
}

impl Queue {
    fn resize(&mut self, bytes: usize) {
        let (was, is) = (
            self.bytes.saturating_sub(OWN_BYTES),
            bytes.saturating_sub(OWN_BYTES),
        );
        if was != is {
            SHARED.fetch_add(is.wrapping_sub(was), Relaxed);
        }
        self.bytes = bytes;
    }

    /// With the shared budget spent, only those who already have a backlog pay.
    fn is_within(&self, limit: usize) -> bool {
        self.bytes <= OWN_BYTES || (self.bytes <= limit && SHARED.load(Relaxed) <= SHARED_BYTES)
    }

    fn add(&mut self, frame: Bytes) {
        if self.closed.is_none() {
            self.resize(self.bytes + frame.len() + FRAME_OVERHEAD);
            self.frames.push_back(frame);
        }
    }

    fn close(&mut self, why: Close) {
        self.closed.get_or_insert(why);
        self.frames = VecDeque::new();
        self.resize(0);
    }
}

impl Outbox {
    /// For what the connection itself has caused.
    pub(crate) fn push(&self, frame: Bytes) {
        let mut queue = self.0.lock();
        if queue.is_within(MAX_BYTES) {
            queue.add(frame)
        } else {
            queue.close(Close::SlowReader)
        }
        Self::wake(queue);
    }

    /// For what others have caused. False if there is no room.
    pub(crate) fn offer(&self, frame: Bytes) -> bool {
        let mut queue = self.0.lock();
        let taken = queue
            .is_within(MAX_OFFERED_BYTES)
            .then(|| queue.add(frame))
            .is_some();
        Self::wake(queue);
        taken
    }

    pub(crate) fn has_room(&self) -> bool {
        self.0.lock().is_within(MAX_OFFERED_BYTES)
    }

    /// For the sweeper, about once a second.
    pub(crate) fn close_if_stuck(&self, now: u64) {
        let mut queue = self.0.lock();
        if !queue.frames.is_empty()
            && now >= *queue.stuck_since.get_or_insert(now) + MAX_STUCK_SECONDS
        {
            queue.close(Close::SlowReader);
            Self::wake(queue);
        }
    }

    pub(crate) fn close(&self, why: Close) {
        let mut queue = self.0.lock();
        queue.close(why);
        Self::wake(queue);
    }

    fn wake(mut queue: parking_lot::MutexGuard<'_, Queue>) {
        let sleeper = queue.sleeper.take();
        drop(queue);
        if let Some(sleeper) = sleeper {
            sleeper.wake();
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.lock().closed.is_some()
    }

    /// For the connection's task, when it runs again. Says whether frames are waiting.
    pub(crate) fn resume(&self) -> Result<bool, Close> {
        let mut queue = self.0.lock();
        queue.sleeper = None;
        queue.closed.map_or(Ok(!queue.frames.is_empty()), Err)
    }

    pub(crate) fn pop(&self) -> Option<Bytes> {
        let mut queue = self.0.lock();
        let Some(frame) = queue.frames.pop_front() else {
            // Gives back what a burst took.
            queue.frames.shrink_to(4);
            return None;
        };
        queue.stuck_since = None;
        let bytes = queue.bytes - frame.len() - FRAME_OVERHEAD;
        queue.resize(bytes);
        Some(frame)
    }

    /// Lets the task sleep, unless it has been closed, or frames have come and it `can_write` them.
    pub(crate) fn sleep(&self, waker: &Waker, can_write: bool) -> bool {
        let mut queue = self.0.lock();
        let idle = queue.closed.is_none() && (queue.frames.is_empty() || !can_write);
        queue.sleeper = idle.then(|| waker.clone());
        idle
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn others_are_refused_and_only_its_own_backlog_or_standstill_closes_a_reader() {
        let ([outbox, stuck], frame) = (
            <[Outbox; 2]>::default(),
            Bytes::from(vec![0; (1 << 20) - FRAME_OVERHEAD]),
        );
        assert_eq!(
            [(); 3].map(|()| outbox.offer(frame.clone())),
            [true, true, false]
        );
        (0..3).for_each(|_| outbox.push(frame.clone()));
        assert_eq!(
            (outbox.resume(), SHARED.load(Relaxed)),
            (Ok(true), (5 << 20) - OWN_BYTES)
        );
        outbox.push(Bytes::new());
        assert_eq!(
            (outbox.resume(), outbox.pop(), SHARED.load(Relaxed)),
            (Err(Close::SlowReader), None, 0)
        );

        (0..2).for_each(|_| stuck.push(Bytes::new()));
        let state_at = |now| {
            stuck.close_if_stuck(now);
            stuck.resume()
        };
        assert_eq!(
            (
                state_at(100),
                stuck.pop().is_some(),
                state_at(110),
                state_at(119)
            ),
            (Ok(true), true, Ok(true), Ok(true))
        );
        assert_eq!(state_at(120), Err(Close::SlowReader));

        // Here, because the budget is the whole process's.
        let readers: Vec<_> = (0..1000).map(|_| Outbox::default()).collect();
        assert!(
            readers[..136]
                .iter()
                .all(|reader| reader.offer(frame.clone()) && reader.has_room())
        );
        assert!(
            readers[136..]
                .iter()
                .all(|reader| reader.offer(frame.clone()) && !reader.has_room())
        );
        assert!(
            Outbox::default().has_room(),
            "whoever has no backlog is not touched"
        );
        readers[1..]
            .iter()
            .for_each(|reader| reader.close(Close::ByClient));
        assert!(readers[0].has_room());
    }
}
