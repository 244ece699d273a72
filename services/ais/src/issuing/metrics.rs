//! The count of registrations and renewals.

use std::sync::LazyLock;

use actrix_identity::Generation;
use actrix_telemetry::metrics::{self, Counters};

use crate::failure::{Failure, Result};

static REQUESTS: LazyLock<Counters<3>> = LazyLock::new(|| {
    metrics::register(
        "credential_requests",
        "Registrations and renewals, by outcome",
    )
});

/// The ways in which an actor gets a credential.
#[derive(Clone, Copy)]
pub(crate) enum Flow {
    Register,
    Renew,
    Reissue,
}

/// Counts one request for a credential as issued, refused or failed.
pub(crate) fn count_request<T>(generation: Generation, flow: Flow, outcome: &Result<T>) {
    let flow = match flow {
        Flow::Register => "register",
        Flow::Renew => "renew",
        Flow::Reissue => "reissue",
    };
    let outcome = match outcome {
        Ok(_) => "issued",
        Err(Failure::Refused(refusal)) if !refusal.is_outage() => "refused",
        Err(_) => "failed",
    };

    let labels = [
        ("generation", generation.name()),
        ("flow", flow),
        ("outcome", outcome),
    ];
    REQUESTS.get_or_create(&labels).inc();
}
