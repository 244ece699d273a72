use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

type Condition = (&'static str, Box<dyn Fn() -> bool + Send + Sync>);

/// The life of one service: it becomes ready, runs, drains, and stops.
#[derive(Clone, Default)]
pub struct Lifecycle(Arc<Inner>);

#[derive(Default)]
struct Inner {
    conditions: Mutex<Vec<Condition>>,
    draining: CancellationToken,
    /// The work that a drain waits for first, such as actors' connections.
    held: TaskTracker,
    closing: CancellationToken,
    /// The listeners and their requests, which stay up until the held work is done.
    serving: TaskTracker,
    stopped: CancellationToken,
}

impl Lifecycle {
    /// The service is not ready unless `holds`. `awaited` completes the sentence "waiting for ...".
    pub fn ready_when(
        &self,
        awaited: &'static str,
        holds: impl Fn() -> bool + Send + Sync + 'static,
    ) {
        self.0.conditions.lock().push((awaited, Box::new(holds)));
    }

    /// The one reason for not being ready that is no fault.
    pub const DRAINING: &str = "shutting down";

    /// Why the service is not ready, if it is not.
    pub fn unready(&self) -> Option<String> {
        if self.is_draining() {
            return Some(Self::DRAINING.to_owned());
        }
        self.0
            .conditions
            .lock()
            .iter()
            .find(|(_, holds)| !holds())
            .map(|(awaited, _)| format!("waiting for {awaited}"))
    }

    /// Runs `task` until the service has stopped.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.0.stopped.clone().run_until_cancelled_owned(task));
    }

    /// Runs `task`, and lets a drain wait for it.
    pub fn hold(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.held.spawn(task);
    }

    fn is_draining(&self) -> bool {
        self.0.draining.is_cancelled()
    }

    /// Resolves when the drain begins.
    pub fn draining(&self) -> impl Future<Output = ()> + Send + use<> {
        self.0.draining.clone().cancelled_owned()
    }

    /// Resolves when the held work is done and the listeners close. Streams must end then.
    pub fn closing(&self) -> impl Future<Output = ()> + Send + use<> {
        self.0.closing.clone().cancelled_owned()
    }

    /// Runs `task`, which must end soon after [`Self::closing`]; a drain waits for it last.
    pub fn serve(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.serving.spawn(task);
    }

    /// Fails readiness, waits for the held work and then for open requests, and stops. Returns by `deadline`.
    pub async fn drain(&self, deadline: Instant) {
        for (begin, tasks) in [
            (&self.0.draining, &self.0.held),
            (&self.0.closing, &self.0.serving),
        ] {
            begin.cancel();
            tasks.close();
            if tokio::time::timeout_at(deadline, tasks.wait())
                .await
                .is_err()
            {
                tracing::warn!(
                    tasks = tasks.len(),
                    "the shutdown deadline has passed; leaving unfinished work"
                );
            }
        }
        self.0.stopped.cancel();
    }
}
