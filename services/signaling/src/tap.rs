//! Taps, through which an operator watches one actor's signaling as it happens.
//!
//! While nobody is watching, recording an event costs one load of a flag.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use actrix_identity::ActorId;
use actrix_proto::mesh::TapEvent;
use actrix_time::Clock;
use parking_lot::Mutex;
use tokio::sync::mpsc;

const MAX_TAPS: usize = 32;
/// The most events that wait for one tap's reader. Further ones are dropped, and counted.
const MAX_QUEUED_EVENTS: usize = 1024;

/// Something that happened to an actor.
pub(crate) struct Event {
    direction: &'static str,
    name: &'static str,
    /// The other actor, a type, or a cause. It never holds a payload.
    detail: String,
}

impl Event {
    /// The actor has sent something.
    pub(crate) fn incoming(name: &'static str, detail: String) -> Self {
        Self {
            direction: "in",
            name,
            detail,
        }
    }

    /// The actor is being sent something.
    pub(crate) fn outgoing(name: &'static str, detail: String) -> Self {
        Self {
            direction: "out",
            name,
            detail,
        }
    }

    /// Something has happened at the actor's connection without a message passing through it.
    pub(crate) fn connection(name: &'static str, detail: String) -> Self {
        Self {
            direction: "connection",
            name,
            detail,
        }
    }
}

/// The taps that are open at this replica.
pub(crate) struct Taps {
    /// This is false while `taps` is empty, which spares taking the lock.
    in_use: AtomicBool,
    taps: Mutex<Vec<Tap>>,
    clock: Clock,
}

struct Tap {
    actor: ActorId,
    events: mpsc::Sender<TapEvent>,
    /// How many events have been dropped since the last one that was queued.
    missed: u64,
}

impl Taps {
    pub(crate) fn new(clock: Clock) -> Self {
        Self {
            in_use: AtomicBool::new(false),
            taps: Mutex::default(),
            clock,
        }
    }

    /// Watches `actor` until the receiver is dropped. Returns `None` if too many taps are open.
    pub(crate) fn open(&self, actor: ActorId) -> Option<mpsc::Receiver<TapEvent>> {
        let mut taps = self.taps.lock();
        taps.retain(Tap::has_reader);
        if taps.len() >= MAX_TAPS {
            return None;
        }

        let (events, receiver) = mpsc::channel(MAX_QUEUED_EVENTS);
        taps.push(Tap {
            actor,
            events,
            missed: 0,
        });
        self.in_use.store(true, Relaxed);
        Some(receiver)
    }

    /// Sends an event to the taps on `actor`. The event is built only if there is one.
    pub(crate) fn record(&self, actor: &ActorId, build_event: impl FnOnce() -> Event) {
        if !self.in_use.load(Relaxed) {
            return;
        }

        let mut taps = self.taps.lock();
        taps.retain(Tap::has_reader);
        self.in_use.store(!taps.is_empty(), Relaxed);
        if !taps.iter().any(|tap| tap.actor == *actor) {
            return;
        }

        let event = build_event();
        let unix_millis = self.clock.since_epoch().as_millis() as u64;
        for tap in taps.iter_mut() {
            if tap.actor == *actor {
                tap.send(&event, unix_millis);
            }
        }
    }
}

impl Tap {
    fn has_reader(&self) -> bool {
        !self.events.is_closed()
    }

    /// Queues an event, or counts it as missed if the reader is too far behind.
    fn send(&mut self, event: &Event, unix_millis: u64) {
        let message = TapEvent {
            unix_millis,
            direction: event.direction.into(),
            event: event.name.into(),
            detail: event.detail.clone(),
            missed: self.missed,
        };
        match self.events.try_send(message) {
            Ok(()) => self.missed = 0,
            Err(_) => self.missed += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn taps_are_few_count_what_they_miss_and_build_no_event_once_closed() {
        let taps = Taps::new(Clock::manual(1));
        let actor: ActorId = "1@1/acme:a:1".parse().unwrap();
        let record_ping = || taps.record(&actor, || Event::incoming("ping", String::new()));

        let mut readers: Vec<_> = (0..100).filter_map(|_| taps.open(actor.clone())).collect();
        assert_eq!(readers.len(), MAX_TAPS);

        for _ in 0..MAX_QUEUED_EVENTS + 7 {
            record_ping();
        }
        let mut received = 0;
        while readers[0].try_recv().is_ok() {
            received += 1;
        }
        assert_eq!(received, MAX_QUEUED_EVENTS);

        record_ping();
        assert_eq!(readers[0].try_recv().unwrap().missed, 7);

        readers.clear();
        taps.record(&actor, || panic!("nobody is watching"));
        assert!(taps.open(actor).is_some());
    }
}
