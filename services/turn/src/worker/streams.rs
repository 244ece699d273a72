//! The TCP and TLS streams that one worker serves.

use std::time::Duration;

use foldhash::HashMap;
use mio::Registry;

use super::{
    accept::AcceptedStream,
    stream::{Queued, Stream},
};
use crate::machine::{FiveTuple, Frame, MonotonicTime, StreamId};

/// How long a stream may stay open without an allocation.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// One worker's open streams, by id. Removing a stream closes it.
#[derive(Default)]
pub(super) struct Streams {
    entries: HashMap<StreamId, Entry>,
    /// The number of ids that have been given out.
    ids_issued: u64,
    /// The streams that were given a frame in this iteration, and had no backlog before.
    unflushed: Vec<StreamId>,
}

struct Entry {
    stream: Stream,
    /// The last time at which the stream had an allocation, or else when it was added.
    idle_since: MonotonicTime,
}

impl Streams {
    /// Starts to serve a stream, and gives its id. If it cannot be registered for events, it is
    /// closed instead.
    pub(super) fn add(
        &mut self,
        accepted: AcceptedStream,
        registry: &Registry,
        now: MonotonicTime,
    ) -> Option<StreamId> {
        self.ids_issued += 1;
        let id = StreamId(self.ids_issued);

        let stream = match Stream::new(accepted, id, registry) {
            Ok(stream) => stream,
            Err(error) => {
                tracing::warn!(%error, "cannot take over a stream");
                return None;
            }
        };
        let entry = Entry {
            stream,
            idle_since: now,
        };
        self.entries.insert(id, entry);
        Some(id)
    }

    pub(super) fn is_open(&self, id: StreamId) -> bool {
        self.entries.contains_key(&id)
    }

    pub(super) fn get_mut(&mut self, id: StreamId) -> Option<&mut Stream> {
        let entry = self.entries.get_mut(&id)?;
        Some(&mut entry.stream)
    }

    pub(super) fn close(&mut self, id: StreamId) {
        self.entries.remove(&id);
    }

    /// Queues a frame until the next [`Streams::flush`]. Gives false if the frame was dropped.
    pub(super) fn queue(&mut self, id: StreamId, frame: Frame<'_>) -> bool {
        let Some(stream) = self.get_mut(id) else {
            return false;
        };
        match stream.queue(frame) {
            Queued::First => {
                self.unflushed.push(id);
                true
            }
            Queued::BehindOthers => true,
            Queued::Dropped => false,
        }
    }

    /// Writes the frames that were queued in this iteration, as far as the sockets take them.
    pub(super) fn flush(&mut self) {
        for id in self.unflushed.drain(..) {
            if let Some(entry) = self.entries.get_mut(&id) {
                // A broken stream raises an event, and is closed when that is handled.
                _ = entry.stream.flush();
            }
        }
    }

    /// Closes the streams that have had no allocation for longer than [`IDLE_TIMEOUT`].
    pub(super) fn close_idle(
        &mut self,
        now: MonotonicTime,
        has_allocation: impl Fn(&FiveTuple) -> bool,
    ) {
        self.entries.retain(|_, entry| {
            if has_allocation(&entry.stream.five_tuple()) {
                entry.idle_since = now;
            }
            now <= entry.idle_since + IDLE_TIMEOUT
        });
    }
}
