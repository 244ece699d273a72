//! Keeps a streaming gRPC watch open, by opening it again whenever it ends.

use std::time::Duration;

use tonic::Status;

/// The pause before a watch is opened again. It is short, so that a change still arrives within a
/// second when the replica that was being watched dies.
const REOPEN_INTERVAL: Duration = Duration::from_millis(200);
/// Failures in a row that come before this one are not logged: they are a replica being replaced,
/// or the mesh starting.
const FIRST_LOGGED_FAILURE: u32 = 10;
/// After the first, one failure in this many is logged.
const FAILURES_PER_WARNING: u32 = 50;

/// Calls `watch` again and again, and never returns.
///
/// `watch` gives `Ok` when its stream has ended, and `Err` if it could not open one. `what`
/// completes the warning "cannot follow ...".
pub(crate) async fn follow<F>(what: &str, watch: impl Fn() -> F)
where
    F: Future<Output = Result<(), Status>>,
{
    let mut failures = 0u32;
    loop {
        match watch().await {
            Ok(()) => failures = 0,
            Err(status) => {
                failures = failures.wrapping_add(1);
                if failures % FAILURES_PER_WARNING == FIRST_LOGGED_FAILURE {
                    tracing::warn!(cause = status.message(), "cannot follow {what}");
                }
            }
        }
        tokio::time::sleep(REOPEN_INTERVAL).await;
    }
}
