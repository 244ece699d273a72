//! The queue of frames that wait to be written to one connection. Adding a frame never waits.
//!
//! What other actors send is refused once the reader is well behind, so that they cannot have its
//! connection closed. The connection is closed only when its reader stops reading, or falls behind
//! on the answers that it asked for itself.

use std::{
    collections::VecDeque,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    task::Waker,
    time::Duration,
};

use actrix_identity::CloseReason;
use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};

/// The backlog above which one more answer closes the connection.
const MAX_BYTES: usize = 4 << 20;
/// The backlog above which frames from other actors are refused.
const MAX_OFFERED_BYTES: usize = 1 << 20;
/// A connection is closed when frames have waited for this long and none has been taken.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);
/// Every connection may queue this much. Anything beyond comes out of a budget that all share.
const GUARANTEED_BYTES: usize = 64 * 1024;
/// The size of the budget that all connections share.
const MAX_SHARED_BYTES: usize = 128 << 20;
/// What queueing a frame costs beside its own bytes.
const FRAME_OVERHEAD_BYTES: usize = 64;
/// An empty queue keeps room for this many frames.
const IDLE_CAPACITY: usize = 4;

/// How much of the shared budget is in use, in the whole process.
static SHARED_BYTES_IN_USE: AtomicUsize = AtomicUsize::new(0);

/// The frames for one connection. Any task may add one; only the connection's task takes them.
#[derive(Default)]
pub(crate) struct Outbox(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    frames: VecDeque<Bytes>,
    /// The size of `frames`, with their overhead.
    bytes: usize,
    closed: Option<CloseReason>,
    /// The monotonic time since which frames have been waiting with none taken.
    stalled_since: Option<Duration>,
    /// This is set only while the connection's task sleeps, so that its own replies wake nobody.
    waker: Option<Waker>,
}

impl Queue {
    /// Records a new size of the backlog, and settles the difference with the shared budget.
    fn set_bytes(&mut self, bytes: usize) {
        let old_share = self.bytes.saturating_sub(GUARANTEED_BYTES);
        let new_share = bytes.saturating_sub(GUARANTEED_BYTES);
        if new_share != old_share {
            // The addition wraps around, so it subtracts when the share has shrunk.
            SHARED_BYTES_IN_USE.fetch_add(new_share.wrapping_sub(old_share), Relaxed);
        }
        self.bytes = bytes;
    }

    /// Whether one more frame may be added under `limit`. When the shared budget is spent, only
    /// the connections that already have a backlog are affected.
    fn is_within(&self, limit: usize) -> bool {
        if self.bytes <= GUARANTEED_BYTES {
            return true;
        }
        self.bytes <= limit && SHARED_BYTES_IN_USE.load(Relaxed) <= MAX_SHARED_BYTES
    }

    /// Appends a frame, or drops it if the connection is closed.
    fn add(&mut self, frame: Bytes) {
        if self.closed.is_none() {
            self.set_bytes(self.bytes + frame.len() + FRAME_OVERHEAD_BYTES);
            self.frames.push_back(frame);
        }
    }

    /// Drops the waiting frames. If the queue is closed twice, the first reason stays.
    fn close(&mut self, reason: CloseReason) {
        if self.closed.is_none() {
            self.closed = Some(reason);
        }
        self.frames = VecDeque::new();
        self.set_bytes(0);
    }
}

impl Outbox {
    /// Queues a frame that the connection itself has caused, or closes it if it is too far behind.
    pub(crate) fn push(&self, frame: Bytes) {
        let mut queue = self.0.lock();
        if queue.is_within(MAX_BYTES) {
            queue.add(frame);
        } else {
            queue.close(CloseReason::SlowReader);
        }
        unlock_and_wake(queue);
    }

    /// Queues a frame that another actor has caused. Returns false if there is no room for it.
    pub(crate) fn offer(&self, frame: Bytes) -> bool {
        let mut queue = self.0.lock();
        let has_room = queue.is_within(MAX_OFFERED_BYTES);
        if has_room {
            queue.add(frame);
        }
        unlock_and_wake(queue);
        has_room
    }

    /// Whether [`Self::offer`] would take a frame.
    pub(crate) fn has_room(&self) -> bool {
        self.0.lock().is_within(MAX_OFFERED_BYTES)
    }

    /// Closes the connection if its reader has stopped. The sweeper calls this about once a second.
    pub(crate) fn close_if_stalled(&self, monotonic_now: Duration) {
        let mut queue = self.0.lock();
        if queue.frames.is_empty() {
            return;
        }

        let stalled_since = *queue.stalled_since.get_or_insert(monotonic_now);
        if monotonic_now >= stalled_since + STALL_TIMEOUT {
            queue.close(CloseReason::SlowReader);
            unlock_and_wake(queue);
        }
    }

    /// Drops the waiting frames, and makes the connection's task close the connection.
    pub(crate) fn close(&self, reason: CloseReason) {
        let mut queue = self.0.lock();
        queue.close(reason);
        unlock_and_wake(queue);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.lock().closed.is_some()
    }

    /// Notes that the connection's task is awake, and tells it whether frames are waiting, or why
    /// the connection must close.
    pub(crate) fn resume(&self) -> Result<bool, CloseReason> {
        let mut queue = self.0.lock();
        queue.waker = None;
        match queue.closed {
            Some(reason) => Err(reason),
            None => Ok(!queue.frames.is_empty()),
        }
    }

    /// Takes the oldest frame.
    pub(crate) fn pop(&self) -> Option<Bytes> {
        let mut queue = self.0.lock();
        let Some(frame) = queue.frames.pop_front() else {
            // This gives back the room that a burst took.
            queue.frames.shrink_to(IDLE_CAPACITY);
            return None;
        };

        queue.stalled_since = None;
        let bytes = queue.bytes - frame.len() - FRAME_OVERHEAD_BYTES;
        queue.set_bytes(bytes);
        Some(frame)
    }

    /// Lets the connection's task sleep until the next frame or close. Returns false if it has work
    /// instead: the outbox is closed, or frames are waiting and the task `can_write` them.
    pub(crate) fn try_sleep(&self, waker: &Waker, can_write: bool) -> bool {
        let mut queue = self.0.lock();
        let has_writable_frames = can_write && !queue.frames.is_empty();
        if queue.closed.is_some() || has_writable_frames {
            queue.waker = None;
            return false;
        }

        queue.waker = Some(waker.clone());
        true
    }
}

/// Wakes the connection's task if it sleeps. The lock is released first, as the task will need it.
fn unlock_and_wake(mut queue: MutexGuard<'_, Queue>) {
    let waker = queue.waker.take();
    drop(queue);
    if let Some(waker) = waker {
        waker.wake();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A frame that counts as exactly 1 MiB in a queue.
    fn mebibyte_frame() -> Bytes {
        Bytes::from(vec![0; (1 << 20) - FRAME_OVERHEAD_BYTES])
    }

    /// The two scenarios are one test because the shared budget belongs to the whole process. For
    /// the same reason, no other test of this crate queues more than the guaranteed bytes.
    #[test]
    fn backlogs_are_bounded_for_each_connection_and_for_all_together() {
        others_are_refused_and_only_its_own_backlog_closes_a_reader();
        a_spent_budget_affects_only_readers_with_a_backlog();
    }

    fn others_are_refused_and_only_its_own_backlog_closes_a_reader() {
        let outbox = Outbox::default();
        let frame = mebibyte_frame();

        assert!(outbox.offer(frame.clone()));
        assert!(outbox.offer(frame.clone()));
        assert!(!outbox.offer(frame.clone()));

        for _ in 0..3 {
            outbox.push(frame.clone());
        }
        assert_eq!(outbox.resume(), Ok(true));
        assert_eq!(
            SHARED_BYTES_IN_USE.load(Relaxed),
            (5 << 20) - GUARANTEED_BYTES
        );

        outbox.push(Bytes::new());
        assert_eq!(outbox.resume(), Err(CloseReason::SlowReader));
        assert_eq!(outbox.pop(), None);
        assert_eq!(SHARED_BYTES_IN_USE.load(Relaxed), 0);
    }

    fn a_spent_budget_affects_only_readers_with_a_backlog() {
        let frame = mebibyte_frame();
        let readers: Vec<_> = (0..1000).map(|_| Outbox::default()).collect();

        let (within_budget, over_budget) = readers.split_at(136);
        for reader in within_budget {
            assert!(reader.offer(frame.clone()));
            assert!(reader.has_room());
        }
        for reader in over_budget {
            assert!(reader.offer(frame.clone()));
            assert!(!reader.has_room());
        }
        assert!(
            Outbox::default().has_room(),
            "a reader without a backlog is not affected"
        );

        for reader in &readers[1..] {
            reader.close(CloseReason::ByClient);
        }
        assert!(readers[0].has_room());
    }

    #[test]
    fn a_reader_that_takes_nothing_for_ten_seconds_is_closed() {
        let outbox = Outbox::default();
        outbox.push(Bytes::new());
        outbox.push(Bytes::new());
        let state_at = |seconds| {
            outbox.close_if_stalled(Duration::from_secs(seconds));
            outbox.resume()
        };

        assert_eq!(state_at(100), Ok(true));
        assert!(outbox.pop().is_some());
        assert_eq!(state_at(110), Ok(true));
        assert_eq!(state_at(119), Ok(true));
        assert_eq!(state_at(120), Err(CloseReason::SlowReader));
    }
}
