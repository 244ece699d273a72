//! Checks of the known index against ks (the key server), for callers that must not trust a watch.
//!
//! A watch lags behind ks, and one that has stalled looks like one with nothing to say. Anybody can
//! cause a check by making up a key id, so callers share each check, and checks are spaced.

use std::{
    sync::atomic::{AtomicU64, Ordering::SeqCst},
    time::Duration,
};

use actrix_identity::KeyId;
use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};

/// The least time between two checks.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// The longest that a caller waits for a check.
const WAIT_TIMEOUT: Duration = Duration::from_secs(3);

/// The queue of callers that wait for a check.
#[derive(Default)]
pub(super) struct IndexChecks {
    wanted: Notify,
    /// How many checks have begun, which is also the number of the latest.
    begun: AtomicU64,
    finished: watch::Sender<FinishedCheck>,
}

#[derive(Clone, Copy, Default)]
struct FinishedCheck {
    number: u64,
    /// The last key id that ks had handed out, or `None` if ks did not answer.
    newest_at_ks: Option<KeyId>,
}

impl IndexChecks {
    /// Waits for a check that begins after this call, and gives the newest key id at ks. The known
    /// index is then up to date. It gives `None` if ks does not answer.
    pub(super) async fn check(&self) -> Option<KeyId> {
        let number = self.begun.load(SeqCst) + 1;
        self.wanted.notify_one();

        let mut finished = self.finished.subscribe();
        let waiting = finished.wait_for(|check| check.number >= number);
        let check = *timeout(WAIT_TIMEOUT, waiting).await.ok()?.ok()?;
        check.newest_at_ks
    }

    /// Carries out the checks, and never returns. `update_index` brings the known index up to date,
    /// and gives what [`Self::check`] does.
    pub(super) async fn serve<F>(&self, update_index: impl Fn() -> F)
    where
        F: Future<Output = Option<KeyId>>,
    {
        loop {
            self.wanted.notified().await;
            let number = self.begun.fetch_add(1, SeqCst) + 1;

            let newest_at_ks = update_index().await;
            self.finished.send_replace(FinishedCheck {
                number,
                newest_at_ks,
            });
            sleep(CHECK_INTERVAL).await;
        }
    }
}
