//! Keeps gRPC's health service in step with a service's readiness.

use std::time::Duration;

use actrix_host::Lifecycle;
use tonic_health::{ServingStatus, server::HealthReporter};

/// How often a ready service is checked.
const READY_POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How often a service that is not ready is checked. It is short, so that a starting service is
/// reported as soon as it is ready.
const UNREADY_POLL_INTERVAL: Duration = Duration::from_millis(5);

/// The name under which the health protocol reports the server as a whole.
const WHOLE_SERVER: &str = "";

/// Reports each change of readiness for all the gRPC `services`. It never returns.
pub(crate) async fn report(
    lifecycle: Lifecycle,
    reporter: HealthReporter,
    mut services: Vec<&'static str>,
) {
    services.push(WHOLE_SERVER);
    let mut reported = None;

    loop {
        let status = if lifecycle.is_ready() {
            ServingStatus::Serving
        } else {
            ServingStatus::NotServing
        };

        if reported != Some(status) {
            for service in &services {
                reporter.set_service_status(service, status).await;
            }
            reported = Some(status);
        }

        let interval = match status {
            ServingStatus::Serving => READY_POLL_INTERVAL,
            _ => UNREADY_POLL_INTERVAL,
        };
        tokio::time::sleep(interval).await;
    }
}
