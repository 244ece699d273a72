//! The layers that trace and measure calls, on servers and clients alike.
//!
//! Both ignore a path that is not in the table of methods, so a caller cannot invent span names or
//! label values.

use std::{sync::LazyLock, time::Instant};

use actrix_telemetry::metrics::{self, Counters, Durations};
use http::{HeaderName, HeaderValue};
use tonic::Code;
use tracing::{Instrument, Span, field::Empty};

use crate::{
    credential::CREDENTIAL_HEADER,
    methods,
    party::{Hop, Party},
    stack::{self, Outcome, Request, Stack},
};

/// Finished calls, by side, caller, callee, method and outcome.
static CALLS: LazyLock<Counters<5>> =
    LazyLock::new(|| metrics::register("grpc_calls", "gRPC calls, by outcome"));

/// The time that calls took, by side, caller and callee.
static CALL_SECONDS: LazyLock<Durations<3>> = LazyLock::new(|| {
    metrics::register_durations("grpc_call_seconds", "Time to the answer of a gRPC call")
});

/// The end of a call at which a stack stands.
#[derive(Clone, Copy)]
pub(crate) enum Side {
    /// The stack makes the calls of this hop.
    Client(Hop),
    /// The stack serves calls to this party.
    Server(Party),
}

impl Side {
    /// The name of the side in spans and metrics.
    fn name(self) -> &'static str {
        match self {
            Self::Client(_) => "client",
            Self::Server(_) => "server",
        }
    }

    /// The party that runs this stack.
    fn local_party(self) -> Party {
        match self {
            Self::Client(hop) => hop.caller,
            Self::Server(callee) => callee,
        }
    }

    fn callee(self) -> Party {
        match self {
            Self::Client(hop) => hop.callee,
            Self::Server(callee) => callee,
        }
    }

    /// Who makes the call. A server takes the name in the credential, which is not yet verified.
    fn caller(self, request: &Request) -> Option<Party> {
        match self {
            Self::Client(hop) => Some(hop.caller),
            Self::Server(_) => {
                let credential = stack::header(request, CREDENTIAL_HEADER)?;
                let name = credential.split(':').next()?;
                Party::named(name)
            }
        }
    }
}

/// Runs a call in a span. A client sends the span's context, and a server continues that trace.
pub(crate) async fn trace(side: Side, mut request: Request, next: Stack) -> Outcome {
    let Some(method) = methods::find(request.uri().path()) else {
        return next.run(request).await;
    };

    let span = tracing::info_span!(
        "grpc",
        otel.name = method.name(),
        otel.kind = side.name(),
        otel.status_code = Empty,
        service = side.local_party().name(),
        rpc.system = "grpc",
        rpc.grpc.status_code = Empty,
    );
    match side {
        Side::Client(_) => send_trace_context(&span, &mut request),
        Side::Server(_) => continue_trace(&span, &request),
    }

    let outcome = next.run(request).instrument(span.clone()).await;

    let code = stack::code(&outcome);
    span.record("rpc.grpc.status_code", code as i64);
    if code != Code::Ok {
        span.record("otel.status_code", "error");
    }
    outcome
}

/// Puts the span's W3C trace context into the request's headers.
fn send_trace_context(span: &Span, request: &mut Request) {
    for (name, value) in actrix_telemetry::trace_context(span) {
        if let Ok(name) = HeaderName::try_from(name)
            && let Ok(value) = HeaderValue::try_from(value)
        {
            request.headers_mut().insert(name, value);
        }
    }
}

/// Makes the span a child of the one that the request's headers name.
fn continue_trace(span: &Span, request: &Request) {
    let parent = stack::header(request, "traceparent");
    let state = stack::header(request, "tracestate");
    actrix_telemetry::continue_trace(span, parent, state);
}

/// Counts a call, and records the time until its answer begins.
pub(crate) async fn measure(side: Side, request: Request, next: Stack) -> Outcome {
    let Some(method) = methods::find(request.uri().path()) else {
        return next.run(request).await;
    };
    let caller = side.caller(&request).map_or("anonymous", Party::name);
    let started = Instant::now();

    let outcome = next.run(request).await;

    let side_label = ("side", side.name());
    let caller_label = ("caller", caller);
    let callee_label = ("callee", side.callee().name());
    CALL_SECONDS
        .get_or_create(&[side_label, caller_label, callee_label])
        .observe(started.elapsed().as_secs_f64());

    let call_labels = [
        side_label,
        caller_label,
        callee_label,
        ("method", method.name()),
        ("outcome", outcome_name(stack::code(&outcome))),
    ];
    CALLS.get_or_create(&call_labels).inc();

    outcome
}

/// The value of the `outcome` label, which groups the codes by what an operator would do next.
fn outcome_name(code: Code) -> &'static str {
    match code {
        Code::Ok => "ok",
        Code::InvalidArgument | Code::NotFound | Code::AlreadyExists | Code::FailedPrecondition => {
            "refused"
        }
        Code::Unauthenticated | Code::PermissionDenied => "denied",
        Code::ResourceExhausted => "shed",
        Code::DeadlineExceeded => "timeout",
        _ => "failed",
    }
}
