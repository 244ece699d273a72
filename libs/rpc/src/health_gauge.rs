//! The gauge that shows Prometheus the health of a service's dependencies.

use std::{collections::HashMap, sync::LazyLock, time::Duration};

use actrix_host::Health;
use actrix_telemetry::metrics::{self, Gauge, Gauges};

use crate::{member::Member, party::Party};

const REFRESH_INTERVAL: Duration = Duration::from_millis(500);

static HEALTHY: LazyLock<Gauges<2>> = LazyLock::new(|| {
    metrics::register(
        "dependency_healthy",
        "1 while something that a service depends on works, and 0 while it has a fault",
    )
});

impl Member {
    /// Keeps the gauge `dependency_healthy` in step with this member's health, until its life cycle
    /// ends. [`Self::serve`] does this, so only a member that serves no gRPC needs to call it.
    pub fn publish_health(&self) {
        let health = self.lifecycle.health().clone();
        self.lifecycle.spawn(publish(self.party, health));
    }
}

async fn publish(service: Party, health: Health) {
    let mut gauges: HashMap<String, Gauge> = HashMap::new();
    loop {
        for state in health.snapshot() {
            let entry = gauges.entry(state.dependency.name());
            let gauge = entry.or_insert_with_key(|name| new_series(service, name));
            gauge.set(i64::from(state.fault.is_none()));
        }
        tokio::time::sleep(REFRESH_INTERVAL).await;
    }
}

fn new_series(service: Party, dependency: &str) -> Gauge {
    // A label's value must be static. A service has a few dependencies, whose names are all made
    // from constants, and each is leaked once.
    let dependency: &'static str = dependency.to_owned().leak();
    let labels = [("service", service.name()), ("dependency", dependency)];
    HEALTHY.get_or_create(&labels).clone()
}
