//! Bounds on how many handlers of one actor run at once.

use std::{collections::HashMap, sync::Arc};

use actrix_capability::{Envelope, Path};
use parking_lot::Mutex;

/// How the names of behaviours start that have a bound of their own.
const PUBLIC_PREFIX: &str = "/public/";

/// How many handlers of one actor may run at once. A message beyond a bound is dropped.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The bound for behaviours under `/public/`. The default is 4,096.
    pub public: usize,
    /// The bound for all broadcasts together. The default is 1,024.
    pub broadcasts: usize,
    /// The bound for the broadcasts of one topic, unless `topics` names it. The default is 128.
    pub per_topic: usize,
    /// The topics that have a bound of their own. By default there are none.
    pub topics: HashMap<Path, usize>,
    /// The bound for all other messages together. The default is 16,384.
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

impl Limits {
    /// How many handlers of `class` may run at once.
    fn bound(&self, class: &Class) -> usize {
        match class {
            Class::Public => self.public,
            Class::Broadcast => self.broadcasts,
            Class::Topic(topic) => self.topics.get(topic).copied().unwrap_or(self.per_topic),
            Class::Other => self.others,
        }
    }
}

/// A group of messages whose handlers share one bound.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Class {
    Public,
    Broadcast,
    Topic(Path),
    Other,
}

/// The classes that the handler of `envelope` counts in.
fn classes_of(envelope: &Envelope) -> Vec<Class> {
    match envelope.topic() {
        Some(topic) => vec![Class::Broadcast, Class::Topic(topic.clone())],
        None if envelope.behaviour.as_str().starts_with(PUBLIC_PREFIX) => vec![Class::Public],
        None => vec![Class::Other],
    }
}

/// Counts one actor's running handlers against its [`Limits`].
#[derive(Default)]
pub(crate) struct Limiter {
    state: Arc<Mutex<State>>,
}

/// What a [`Limiter`] shares with its permits.
#[derive(Default)]
struct State {
    limits: Limits,
    /// How many handlers are running. A class with none has no entry.
    running: HashMap<Class, usize>,
}

impl State {
    /// Whether one more handler may run in each of `classes`.
    fn has_room(&self, classes: &[Class]) -> bool {
        classes.iter().all(|class| {
            let running = self.running.get(class).copied().unwrap_or(0);
            running < self.limits.bound(class)
        })
    }
}

impl Limiter {
    /// Changes the bounds. Handlers that are already running go on.
    pub(crate) fn configure(&self, change: impl FnOnce(&mut Limits)) {
        change(&mut self.state.lock().limits);
    }

    /// Whether a handler for `envelope` could start at this moment. Nothing is reserved.
    pub(crate) fn has_room_for(&self, envelope: &Envelope) -> bool {
        let classes = classes_of(envelope);
        self.state.lock().has_room(&classes)
    }

    /// Counts a handler for `envelope` as running, unless that would pass a bound.
    pub(crate) fn try_acquire(&self, envelope: &Envelope) -> Option<Permit> {
        let classes = classes_of(envelope);
        let mut state = self.state.lock();
        if !state.has_room(&classes) {
            return None;
        }

        for class in &classes {
            *state.running.entry(class.clone()).or_default() += 1;
        }
        Some(Permit {
            state: self.state.clone(),
            classes,
        })
    }
}

/// Counts one handler as running, until it is dropped.
pub(crate) struct Permit {
    state: Arc<Mutex<State>>,
    classes: Vec<Class>,
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = self.state.lock();

        for class in &self.classes {
            if let Some(count) = state.running.get_mut(class) {
                *count -= 1;
            }
        }
        state.running.retain(|_, count| *count > 0);
    }
}
