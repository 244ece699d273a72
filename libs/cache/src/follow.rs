use std::time::Duration;

use tonic::Status;

/// Short, so that a change still arrives within a second when the replica that was being watched dies.
const PAUSE: Duration = Duration::from_millis(200);
const FAILURES_PER_WARNING: u32 = 50;

/// Keeps a watch open for ever. `watch` returns when its stream ends.
pub(crate) async fn follow<F: Future<Output = Result<(), Status>>>(
    what: &str,
    watch: impl Fn() -> F,
) {
    let mut failures = 0u32;
    loop {
        match watch().await {
            Ok(()) => failures = 0,
            Err(status) => {
                failures = failures.wrapping_add(1);
                // The first few are a replica being replaced, or the mesh starting.
                if failures % FAILURES_PER_WARNING == 10 {
                    tracing::warn!(cause = status.message(), "cannot follow {what}");
                }
            }
        }
        tokio::time::sleep(PAUSE).await;
    }
}
