//! Decrypts and verifies sealed credentials off the async threads.

use std::{sync::Arc, time::Duration};

use actrix_identity::{Claims, Credential, Key, Outage};
use tokio::{sync::Semaphore, task::spawn_blocking, time::timeout};

/// How long a credential may wait for a thread.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(5);

/// Opening a sealed credential takes a third of a millisecond, so a flood of them may use only half
/// the cores.
pub(super) struct Opener {
    /// One permit for each credential that may be being opened.
    slots: Arc<Semaphore>,
}

impl Opener {
    pub(super) fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            slots: Arc::new(Semaphore::new(cores.div_ceil(2))),
        }
    }

    /// What the credential claims, or `None` if `key` did not issue it.
    pub(super) async fn open(
        &self,
        key: Arc<Key>,
        credential: Credential,
    ) -> Result<Option<Claims>, Outage> {
        let Ok(Ok(slot)) = timeout(QUEUE_TIMEOUT, self.slots.clone().acquire_owned()).await else {
            return Err(Outage::TooManyTokens);
        };

        let opening = spawn_blocking(move || {
            // The thread holds the slot, because it works on even if the caller has gone.
            let _slot = slot;
            key.verify(&credential)
        });
        opening.await.map_err(|_| Outage::TokenOpeningFailed)
    }
}
