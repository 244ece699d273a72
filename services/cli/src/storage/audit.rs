//! Recording a storage command in the audit log.

use actrix_store::Location;
use actrix_time::Clock;
use anyhow::{Context, Result};

use crate::global::Global;

/// Logs that the operator has done `action` to `subject`.
///
/// The entry is written straight into `ais_store`, because ais need not be running.
pub(super) async fn record(
    ais_store: &Location,
    global: &Global,
    action: &str,
    subject: &str,
) -> Result<()> {
    let operator = global.operator_name();
    let now = Clock::system().now();
    actrix_ais::record_in_store(ais_store, &operator, action, subject, now)
        .await
        .with_context(|| format!("the {action} is done, but is not in the audit log"))
}
