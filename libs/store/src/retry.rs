//! Waits for a database that is itself starting.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::error::Error;

const RETRY_TIMEOUT: Duration = Duration::from_secs(30);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// The attempts at one thing, which go on for half a minute.
pub(crate) struct Retries {
    deadline: Instant,
    has_warned: bool,
}

impl Retries {
    pub(crate) fn start() -> Self {
        Self {
            deadline: Instant::now() + RETRY_TIMEOUT,
            has_warned: false,
        }
    }

    /// Waits until the next attempt is due, or passes `error` on if there is to be none.
    pub(crate) async fn pause_after(&mut self, error: Error) -> Result<(), Error> {
        if matches!(error, Error::NeedsOperator(_)) || Instant::now() >= self.deadline {
            return Err(error);
        }

        if !self.has_warned {
            tracing::warn!(%error, "trying again for half a minute");
            self.has_warned = true;
        }
        sleep(RETRY_INTERVAL).await;
        Ok(())
    }
}
