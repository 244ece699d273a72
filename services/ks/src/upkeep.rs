//! The background task that deletes dead keys, and moves keys to the current secret at rest.

use std::{
    pin::pin,
    sync::{Arc, LazyLock},
    time::Duration,
};

use actrix_store::Error;
use actrix_telemetry::metrics::{self, Gauge};
use tokio::time::{sleep, timeout};

use crate::key_store::KeyStore;

/// The pause between two rounds. A round that takes longer than this counts as slow.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// What the gauge shows while the true number is unknown. Operators retire a secret when the gauge
/// is 0, so not knowing must not read as 0.
const UNKNOWN_COUNT: usize = 1;

static UNDER_OLD_SECRET: LazyLock<Gauge> = LazyLock::new(|| {
    metrics::register(
        "keys_under_old_secret",
        "Above 0 unless every key is known to be under the current secret",
    )
});

/// Tells operators how many keys were last found under an earlier secret.
pub(crate) fn report_under_old_secret(count: usize) {
    UNDER_OLD_SECRET.set(count as i64);
}

/// Runs one round of upkeep after another, and never returns.
pub(crate) async fn run(keys: Arc<KeyStore>) {
    loop {
        sleep(UPKEEP_INTERVAL).await;

        let mut round = pin!(sweep_and_reencrypt(&keys));
        let outcome = match timeout(UPKEEP_INTERVAL, &mut round).await {
            Ok(outcome) => outcome,
            Err(_) => {
                // The secret may change during a slow round, so even its result is not trusted.
                report_under_old_secret(UNKNOWN_COUNT);
                round.await.map(|count| count.max(UNKNOWN_COUNT))
            }
        };

        match outcome {
            Ok(count) => report_under_old_secret(count),
            Err(error) => {
                // A lost database is already reported by the task that follows the revision.
                tracing::debug!(%error, "upkeep failed");
                report_under_old_secret(UNKNOWN_COUNT);
            }
        }
    }
}

/// Does both jobs, even if the first fails, and says how many keys were under an earlier secret.
async fn sweep_and_reencrypt(keys: &KeyStore) -> Result<usize, Error> {
    let swept = keys.sweep().await;
    let reencrypted = keys.reencrypt().await;

    swept?;
    reencrypted
}
