//! The gauges that say how many replicas this one knows.

use std::sync::LazyLock;

use actrix_telemetry::metrics::{Gauge, register};

use crate::metrics::PEERS;

/// Replicas that disagree on this number, or count fewer than are running, are split.
static REPLICAS_SEEN: LazyLock<Gauge> = LazyLock::new(|| {
    register(
        "signaling_replicas_seen",
        "Live signaling replicas that this one knows, itself included",
    )
});

/// Records how many other live replicas this one knows.
pub(crate) fn count_other_replicas(others: usize) {
    PEERS.set(others as i64);
    REPLICAS_SEEN.set(others as i64 + 1);
}
