//! The readiness and the orderly shutdown of one service.
//!
//! A shutdown, called a drain, has three steps:
//!
//! 1. *Draining*: the service reports that it is not ready, and waits for its held tasks, such as
//!    actors' connections. The listeners stay open, because those tasks may still need them.
//! 2. *Closing*: the listeners close, and the service waits for the requests that are in progress.
//! 3. *Stopped*: the background tasks are cancelled.

use std::{fmt, sync::Arc};

use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::Health;

/// Whether a service should be given new work, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readiness {
    Ready,
    /// The service lacks something that it needs. The text completes the phrase "waiting for".
    WaitingFor(&'static str),
    /// The service is shutting down. This is the one reason for not being ready that is no fault.
    Draining,
}

impl Readiness {
    pub fn is_ready(self) -> bool {
        self == Self::Ready
    }
}

impl fmt::Display for Readiness {
    /// Writes words that complete the phrase "the service is".
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ready => formatter.write_str("ready"),
            Self::WaitingFor(awaited) => write!(formatter, "waiting for {awaited}"),
            Self::Draining => formatter.write_str("shutting down"),
        }
    }
}

/// A handle to the life of one service: it becomes ready, runs, drains and stops.
///
/// Clones refer to the same service.
#[derive(Clone, Default)]
pub struct Lifecycle(Arc<State>);

#[derive(Default)]
struct State {
    conditions: Mutex<Vec<Condition>>,
    health: Health,
    /// The first step of a drain, with the tasks from [`Lifecycle::hold`].
    draining: DrainStep,
    /// The second step of a drain, with the tasks from [`Lifecycle::serve`].
    closing: DrainStep,
    /// This is cancelled last, and ends the tasks from [`Lifecycle::spawn`].
    stopped: CancellationToken,
}

/// Something that must be true for the service to be ready.
struct Condition {
    /// What the service is said to be waiting for while the condition is not met.
    awaited: &'static str,
    is_met: Box<dyn Fn() -> bool + Send + Sync>,
}

/// One step of a drain: a signal that it has begun, and the tasks that it waits for.
#[derive(Default)]
struct DrainStep {
    begun: CancellationToken,
    tasks: TaskTracker,
}

impl DrainStep {
    /// Begins the step, and waits for its tasks until `deadline` at the latest.
    async fn run(&self, deadline: Instant) {
        self.begun.cancel();
        self.tasks.close();

        let finished = timeout_at(deadline, self.tasks.wait()).await;
        if finished.is_err() {
            tracing::warn!(
                tasks = self.tasks.len(),
                "the shutdown deadline has passed; leaving unfinished work"
            );
        }
    }
}

impl Lifecycle {
    /// How the service stands with what it depends on. This has no effect on its readiness.
    pub fn health(&self) -> &Health {
        &self.0.health
    }

    /// Adds a condition: the service is ready only while `is_met` returns true.
    ///
    /// `awaited` completes the phrase "waiting for".
    pub fn ready_when(
        &self,
        awaited: &'static str,
        is_met: impl Fn() -> bool + Send + Sync + 'static,
    ) {
        let condition = Condition {
            awaited,
            is_met: Box::new(is_met),
        };
        self.0.conditions.lock().push(condition);
    }

    /// Whether the service is ready. If several conditions are not met, this names the first.
    pub fn readiness(&self) -> Readiness {
        if self.0.draining.begun.is_cancelled() {
            return Readiness::Draining;
        }

        let conditions = self.0.conditions.lock();
        for condition in conditions.iter() {
            if !(condition.is_met)() {
                return Readiness::WaitingFor(condition.awaited);
            }
        }
        Readiness::Ready
    }

    /// Whether the service meets all its conditions and is not shutting down.
    pub fn is_ready(&self) -> bool {
        self.readiness().is_ready()
    }

    /// Runs a background task. A drain does not wait for it, but cancels it at the very end.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let stopped = self.0.stopped.clone();
        tokio::spawn(stopped.run_until_cancelled_owned(task));
    }

    /// Runs a task that a drain waits for first, while the listeners are still open.
    pub fn hold(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.draining.tasks.spawn(task);
    }

    /// Runs a task that a drain waits for last. It must end soon after [`Self::closing`] resolves.
    pub fn serve(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.closing.tasks.spawn(task);
    }

    /// Resolves when the drain begins.
    pub fn draining(&self) -> impl Future<Output = ()> + Send + use<> {
        self.0.draining.begun.clone().cancelled_owned()
    }

    /// Resolves when the held tasks are done and the listeners close. Streams must end then.
    pub fn closing(&self) -> impl Future<Output = ()> + Send + use<> {
        self.0.closing.begun.clone().cancelled_owned()
    }

    /// Shuts the service down in the three steps. Returns by `deadline`, even if work is left.
    pub async fn drain(&self, deadline: Instant) {
        self.0.draining.run(deadline).await;
        self.0.closing.run(deadline).await;
        self.0.stopped.cancel();
    }
}

#[cfg(test)]
mod tests {
    use std::{future::pending, time::Duration};

    use super::*;

    #[test]
    fn readiness_names_the_first_condition_that_is_not_met() {
        let lifecycle = Lifecycle::default();
        lifecycle.ready_when("the database", || true);
        assert_eq!(lifecycle.readiness(), Readiness::Ready);

        lifecycle.ready_when("the keys", || false);
        lifecycle.ready_when("the realms", || false);
        assert_eq!(lifecycle.readiness(), Readiness::WaitingFor("the keys"));
        assert_eq!(lifecycle.readiness().to_string(), "waiting for the keys");
    }

    #[tokio::test(start_paused = true)]
    async fn a_drain_ends_readiness_and_gives_up_on_held_work_at_its_deadline() {
        let lifecycle = Lifecycle::default();
        lifecycle.hold(pending());

        let deadline = Instant::now() + Duration::from_secs(30);
        lifecycle.drain(deadline).await;

        assert_eq!(deadline.elapsed().as_secs(), 0);
        assert!(Instant::now() >= deadline);
        assert_eq!(lifecycle.readiness(), Readiness::Draining);
        assert_eq!(lifecycle.readiness().to_string(), "shutting down");
    }
}
