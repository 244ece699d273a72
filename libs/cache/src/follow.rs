//! Keeps a streaming gRPC watch open, by opening it again whenever it ends.

use std::time::Duration;

use tonic::Status;

/// The pause before a watch is opened again. It is short, so that a change still arrives within a
/// second when the replica that was being watched dies.
const REOPEN_INTERVAL: Duration = Duration::from_millis(200);

/// Calls `watch` again and again, and never returns.
///
/// `watch` gives `Ok` when its stream has ended, and `Err` if it could not open one. A failure
/// is logged only for debugging, because the channel reports it as a fault of the hop.
pub(crate) async fn follow<F>(what: &str, watch: impl Fn() -> F)
where
    F: Future<Output = Result<(), Status>>,
{
    loop {
        if let Err(status) = watch().await {
            tracing::debug!(cause = status.message(), "cannot follow {what}");
        }
        tokio::time::sleep(REOPEN_INTERVAL).await;
    }
}
