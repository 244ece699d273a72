//! Waits for a condition that another process or task is about to bring about.

use std::time::{Duration, Instant};

/// How long anything that should happen may take on a busy machine.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(30);

const POLL_INTERVAL: Duration = Duration::from_millis(25);

/// Polls `holds` until it is true, and panics with `what` once `timeout` has passed.
pub async fn within(timeout: Duration, what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + timeout;
    while !holds().await {
        assert!(Instant::now() < deadline, "not within {timeout:?}: {what}");
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Polls `holds` until it is true, and panics with `what` after [`WAIT_TIMEOUT`].
pub async fn eventually(what: &str, holds: impl AsyncFnMut() -> bool) {
    within(WAIT_TIMEOUT, what, holds).await;
}
