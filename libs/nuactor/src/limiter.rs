//! Caps on how many handlers run at once.

use std::{collections::HashMap, sync::Arc};

use actrix_capability::{Envelope, Path};
use parking_lot::Mutex;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Behaviours under `/public/`.
    pub public: usize,
    /// All broadcasts together, and those of one topic unless `topics` names it.
    pub broadcasts: usize,
    pub per_topic: usize,
    pub topics: HashMap<Path, usize>,
    /// Everything else.
    pub others: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            public: 4096,
            broadcasts: 1024,
            per_topic: 128,
            topics: HashMap::new(),
            others: 16_384,
        }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Class {
    Public,
    Broadcast,
    Topic(Path),
    Other,
}

#[derive(Clone, Default)]
pub(crate) struct Limiter(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    limits: Limits,
    running: HashMap<Class, usize>,
}

/// Held while a handler runs.
pub(crate) struct Running(Limiter, Vec<Class>);

fn classes(envelope: &Envelope) -> Vec<Class> {
    match envelope.topic() {
        Some(topic) => vec![Class::Broadcast, Class::Topic(topic.clone())],
        None if envelope.behaviour.as_str().starts_with("/public/") => vec![Class::Public],
        None => vec![Class::Other],
    }
}

impl State {
    fn has_room(&self, classes: &[Class]) -> bool {
        classes.iter().all(|class| {
            let limit = match class {
                Class::Public => self.limits.public,
                Class::Broadcast => self.limits.broadcasts,
                Class::Topic(topic) => self
                    .limits
                    .topics
                    .get(topic)
                    .copied()
                    .unwrap_or(self.limits.per_topic),
                Class::Other => self.limits.others,
            };
            self.running.get(class).copied().unwrap_or(0) < limit
        })
    }
}

impl Limiter {
    pub(crate) fn configure(&self, change: impl FnOnce(&mut Limits)) {
        change(&mut self.0.lock().limits);
    }

    /// Before any signature is checked, so that overload costs little.
    pub(crate) fn might_run(&self, envelope: &Envelope) -> bool {
        self.0.lock().has_room(&classes(envelope))
    }

    pub(crate) fn start(&self, envelope: &Envelope) -> Option<Running> {
        let (classes, mut state) = (classes(envelope), self.0.lock());
        state.has_room(&classes).then(|| {
            classes
                .iter()
                .for_each(|class| *state.running.entry(class.clone()).or_default() += 1);
            Running(self.clone(), classes)
        })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let running = &mut self.0.0.lock().running;
        self.1
            .iter()
            .for_each(|class| _ = running.entry(class.clone()).and_modify(|count| *count -= 1));
        running.retain(|_, count| *count > 0);
    }
}
