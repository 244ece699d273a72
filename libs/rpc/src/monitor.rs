//! `actrix.v1.Monitor`, through which every service gives operators its metrics and its health.

use std::sync::{Arc, LazyLock};

use actrix_host::{DependencyHealth, Lifecycle, Readiness};
use actrix_proto::mesh::{
    self, DependencyState, GetMetricsRequest, Metrics, dependency_state, monitor_server::Monitor,
};
use actrix_telemetry::metrics;
use actrix_time::Clock;
use tonic::{Request, Response, Status};

use crate::outages::Outages;

/// A random number that names this process. Services that run in one process share their metrics,
/// and by this number a reader counts them only once.
static PROCESS_ID: LazyLock<u64> = LazyLock::new(rand::random);

pub(crate) struct MonitorService {
    lifecycle: Lifecycle,
    clock: Clock,
    outages: Arc<Outages>,
}

impl MonitorService {
    pub(crate) fn new(lifecycle: Lifecycle, clock: Clock, outages: Arc<Outages>) -> Self {
        Self {
            lifecycle,
            clock,
            outages,
        }
    }
}

#[tonic::async_trait]
impl Monitor for MonitorService {
    async fn get_metrics(
        &self,
        _: Request<GetMetricsRequest>,
    ) -> Result<Response<Metrics>, Status> {
        let readiness = self.lifecycle.readiness();
        let unready = if readiness.is_ready() {
            String::new()
        } else {
            readiness.to_string()
        };

        let dependencies = self.lifecycle.health().snapshot();

        Ok(Response::new(Metrics {
            process: *PROCESS_ID,
            text: metrics::render(),
            unready,
            samples: metrics::samples().into_iter().map(sample_to_wire).collect(),
            draining: readiness == Readiness::Draining,
            dependencies: dependencies.into_iter().map(dependency_to_wire).collect(),
            unix_millis: self.clock.since_epoch().as_millis() as u64,
            database_failed_a_call: self.outages.database_failed_a_call(),
        }))
    }
}

fn dependency_to_wire(health: DependencyHealth) -> DependencyState {
    let fault = health.fault.map(|fault| dependency_state::Fault {
        cause: fault.cause,
        seconds: fault.began.elapsed().as_secs(),
    });
    DependencyState {
        name: health.dependency.name(),
        fault,
    }
}

fn sample_to_wire(sample: metrics::Sample) -> mesh::Sample {
    let labels = sample.labels.into_iter();
    mesh::Sample {
        name: sample.name,
        labels: labels.map(|label| (label.name, label.value)).collect(),
        value: sample.value,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use actrix_telemetry::metrics::Counters;
    use tokio::time::Instant;

    use super::*;
    use crate::party::Party;

    async fn metrics_of(lifecycle: &Lifecycle) -> Metrics {
        let outages = Outages::start(Party::Turn, lifecycle);
        let monitor = MonitorService::new(lifecycle.clone(), Clock::system(), outages);
        let request = Request::new(GetMetricsRequest {});
        monitor.get_metrics(request).await.unwrap().into_inner()
    }

    #[tokio::test]
    async fn draining_is_told_apart_from_other_reasons_for_not_being_ready() {
        let lifecycle = Lifecycle::default();
        let ready = metrics_of(&lifecycle).await;
        assert_eq!(ready.unready, "");
        assert!(!ready.draining);

        lifecycle.ready_when("the keys", || false);
        let waiting = metrics_of(&lifecycle).await;
        assert_eq!(waiting.unready, "waiting for the keys");
        assert!(!waiting.draining);

        let deadline = Instant::now() + Duration::from_secs(1);
        lifecycle.drain(deadline).await;
        let draining = metrics_of(&lifecycle).await;
        assert_eq!(draining.unready, "shutting down");
        assert!(draining.draining);
    }

    #[tokio::test]
    async fn a_counter_is_reported_as_a_sample_with_its_labels() {
        let events: Counters<1> = metrics::register("monitor_test_events", "Events of a test");
        events.get_or_create(&[("kind", "first")]).inc_by(3);

        let samples = metrics_of(&Lifecycle::default()).await.samples;

        let sample = samples
            .iter()
            .find(|sample| sample.name == "monitor_test_events_total")
            .unwrap();
        assert_eq!(sample.labels["kind"], "first");
        assert_eq!(sample.value, 3.0);
    }
}
