//! Whether the process is ready, and the ops port that reports it together with the metrics.

use actrix_host::Readiness;
use actrix_rpc::Member;
use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};
use tokio::sync::watch;

const OPENMETRICS_CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Where the process as a whole is in its life.
#[derive(Clone, Copy)]
pub(super) enum Phase {
    Starting,
    /// Every service has started, though some may still be waiting for another.
    Running,
    Stopping,
}

/// The readiness of all the services in this process. Clones share one phase.
#[derive(Clone)]
pub(super) struct Health {
    phase: watch::Sender<Phase>,
    members: Vec<Member>,
}

impl Health {
    /// The health of a process that is starting the services `members`.
    pub(super) fn new(members: Vec<Member>) -> Self {
        Self {
            phase: watch::Sender::new(Phase::Starting),
            members,
        }
    }

    pub(super) fn enter(&self, phase: Phase) {
        self.phase.send_replace(phase);
    }

    /// Why the process is not ready, or `None` if it is.
    pub(super) fn why_not_ready(&self) -> Option<String> {
        let phase = *self.phase.borrow();
        match phase {
            Phase::Starting => Some("starting".to_owned()),
            Phase::Running => self.members.iter().find_map(why_service_is_not_ready),
            Phase::Stopping => Some(Readiness::Draining.to_string()),
        }
    }

    /// The routes of the ops port.
    pub(super) fn routes(&self) -> Router {
        Router::new()
            .route("/healthz", get(liveness))
            .route("/readyz", get(readiness))
            .route("/metrics", get(metrics))
            .with_state(self.clone())
    }
}

fn why_service_is_not_ready(member: &Member) -> Option<String> {
    match member.lifecycle.readiness() {
        Readiness::Ready => None,
        unready => Some(format!("{} is {unready}", member.party)),
    }
}

/// Liveness depends on nothing else, because restarting this process would not bring a database
/// back.
async fn liveness() -> &'static str {
    "ok\n"
}

async fn readiness(State(health): State<Health>) -> impl IntoResponse {
    match health.why_not_ready() {
        None => (StatusCode::OK, "ready\n".to_owned()),
        Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, format!("{reason}\n")),
    }
}

async fn metrics() -> impl IntoResponse {
    let headers = [(CONTENT_TYPE, OPENMETRICS_CONTENT_TYPE)];
    (headers, actrix_telemetry::metrics::render())
}
