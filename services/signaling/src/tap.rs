//! Watching one actor's signaling as it happens. With nobody watching, an event costs one load of a flag.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use actrix_host::Clock;
use actrix_identity::ActorId;
use actrix_proto::mesh::TapEvent;
use parking_lot::Mutex;
use tokio::sync::mpsc;

const MAX_TAPS: usize = 32;
const MAX_QUEUED_EVENTS: usize = 1024;

#[derive(Default)]
pub(crate) struct Taps {
    in_use: AtomicBool,
    taps: Mutex<Vec<Tap>>,
}

struct Tap {
    actor: ActorId,
    events: mpsc::Sender<TapEvent>,
    missed: u64,
}

impl Taps {
    /// `None` if there are too many.
    pub(crate) fn open(&self, actor: ActorId) -> Option<mpsc::Receiver<TapEvent>> {
        let (mut taps, (events, receiver)) = (self.taps.lock(), mpsc::channel(MAX_QUEUED_EVENTS));
        taps.retain(|tap| !tap.events.is_closed());
        (taps.len() < MAX_TAPS).then(|| {
            taps.push(Tap {
                actor,
                events,
                missed: 0,
            });
            self.in_use.store(true, Relaxed);
            receiver
        })
    }

    /// `event` gives the direction, the name and the detail.
    pub(crate) fn record(
        &self,
        actor: &ActorId,
        clock: &Clock,
        event: impl FnOnce() -> (&'static str, &'static str, String),
    ) {
        if !self.in_use.load(Relaxed) {
            return;
        }
        let mut taps = self.taps.lock();
        taps.retain(|tap| !tap.events.is_closed());
        self.in_use.store(!taps.is_empty(), Relaxed);
        if !taps.iter().any(|tap| tap.actor == *actor) {
            return;
        }
        let ((direction, event, detail), unix_millis) =
            (event(), clock.since_epoch().as_millis() as u64);
        for tap in taps.iter_mut().filter(|tap| tap.actor == *actor) {
            let event = TapEvent {
                unix_millis,
                direction: direction.into(),
                event: event.into(),
                detail: detail.clone(),
                missed: tap.missed,
            };
            tap.missed = if tap.events.try_send(event).is_ok() {
                0
            } else {
                tap.missed + 1
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn taps_are_few_count_what_they_miss_and_build_no_event_once_closed() {
        let (taps, clock, actor) = (
            Taps::default(),
            Clock::manual(1),
            "1@1/acme:a:1".parse::<ActorId>().unwrap(),
        );
        let mut open: Vec<_> = (0..100).filter_map(|_| taps.open(actor.clone())).collect();
        assert_eq!(open.len(), MAX_TAPS);
        let record = || taps.record(&actor, &clock, || ("in", "ping", String::new()));
        (0..MAX_QUEUED_EVENTS + 7).for_each(|_| record());
        assert_eq!(
            std::iter::from_fn(|| open[0].try_recv().ok()).count(),
            MAX_QUEUED_EVENTS
        );
        record();
        assert_eq!(open[0].try_recv().unwrap().missed, 7);

        open.clear();
        taps.record(&actor, &clock, || panic!("nobody is watching"));
        assert!(taps.open(actor).is_some());
    }
}
