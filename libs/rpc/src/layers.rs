//! The layers that servers and clients share: trace context, metrics, deadlines and load shedding.

use std::{
    sync::{Arc, LazyLock},
    time::{Duration, Instant},
};

use actrix_telemetry::metrics::{self, Counters, Durations};
use http::{HeaderName, HeaderValue};
use tokio::sync::Semaphore;
use tonic::{Code, Status};
use tracing::{Instrument, field::Empty};

use crate::{
    CREDENTIAL_HEADER, Party, methods,
    stack::{self, Outcome, Request, Stack},
};

/// Calls in flight, per server and per client.
pub(crate) const MAX_IN_FLIGHT: usize = 1024;

static CALLS: LazyLock<Counters<5>> =
    LazyLock::new(|| metrics::register("grpc_calls", "gRPC calls, by outcome"));
static SECONDS: LazyLock<Durations<3>> = LazyLock::new(|| {
    metrics::register_durations("grpc_call_seconds", "Time to the answer of a gRPC call")
});

#[derive(Clone, Copy)]
pub(crate) enum Side {
    Client { caller: Party, callee: Party },
    Server(Party),
}

fn header<'a>(request: &'a Request, name: &str) -> Option<&'a str> {
    request.headers().get(name)?.to_str().ok()
}

pub(crate) async fn trace(side: Side, mut request: Request, next: Stack) -> Outcome {
    let Some(method) = methods::find(request.uri().path()) else {
        return next.run(request).await;
    };
    let (kind, service) = match side {
        Side::Client { caller, .. } => ("client", caller.name()),
        Side::Server(callee) => ("server", callee.name()),
    };
    let span = tracing::info_span!(
        "grpc",
        otel.name = &method.path[1..],
        otel.kind = kind,
        otel.status_code = Empty,
        service,
        rpc.system = "grpc",
        rpc.grpc.status_code = Empty,
    );
    if let Side::Server(_) = side {
        actrix_telemetry::continue_trace(
            &span,
            header(&request, "traceparent"),
            header(&request, "tracestate"),
        );
    } else {
        for (name, value) in actrix_telemetry::trace_context(&span) {
            if let (Ok(name), Ok(value)) =
                (HeaderName::try_from(name), HeaderValue::try_from(value))
            {
                request.headers_mut().insert(name, value);
            }
        }
    }
    let outcome = next.run(request).instrument(span.clone()).await;
    let code = stack::code(&outcome);
    span.record("rpc.grpc.status_code", code as i64);
    if code != Code::Ok {
        span.record("otel.status_code", "error");
    }
    outcome
}

pub(crate) async fn measure(side: Side, request: Request, next: Stack) -> Outcome {
    let Some(method) = methods::find(request.uri().path()) else {
        return next.run(request).await;
    };
    let (side, caller, callee) = match side {
        Side::Client { caller, callee } => ("client", caller.name(), callee.name()),
        Side::Server(callee) => {
            let claimed = header(&request, CREDENTIAL_HEADER)
                .and_then(|value| Party::named(value.split(':').next()?));
            (
                "server",
                claimed.map_or("anonymous", Party::name),
                callee.name(),
            )
        }
    };
    let started = Instant::now();
    let outcome = next.run(request).await;
    let [side, caller, callee] = [("side", side), ("caller", caller), ("callee", callee)];
    SECONDS
        .get_or_create(&[side, caller, callee])
        .observe(started.elapsed().as_secs_f64());
    let outcome_label = ("outcome", outcome_name(stack::code(&outcome)));
    CALLS
        .get_or_create(&[
            side,
            caller,
            callee,
            ("method", &method.path[1..]),
            outcome_label,
        ])
        .inc();
    outcome
}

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

/// Ends the wait for an answer at `limit`, or at the request's own `grpc-timeout` if that is sooner.
pub(crate) async fn deadline(limit: Duration, request: Request, next: Stack) -> Outcome {
    let limit = header(&request, "grpc-timeout")
        .and_then(parse_timeout)
        .map_or(limit, |asked| asked.min(limit));
    let late = |_| Status::deadline_exceeded(format!("no answer within {limit:?}"));
    tokio::time::timeout(limit, next.run(request))
        .await
        .map_err(late)?
}

fn parse_timeout(value: &str) -> Option<Duration> {
    let (count, unit) = value.split_at_checked(value.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(count.parse().ok()?)
}

pub(crate) async fn shed(slots: Arc<Semaphore>, request: Request, next: Stack) -> Outcome {
    let _slot = slots
        .try_acquire()
        .map_err(|_| Status::resource_exhausted("too many calls in flight"))?;
    next.run(request).await
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn silent() -> Stack {
        Stack::new(|_| std::future::pending())
    }

    #[tokio::test(start_paused = true)]
    async fn the_sooner_of_the_two_deadlines_holds() {
        for (asked, expected) in [
            ("250m", 250),
            ("1H", 10_000),
            ("soon", 10_000),
            ("", 10_000),
        ] {
            let request = http::Request::builder()
                .header("grpc-timeout", asked)
                .body(Default::default())
                .unwrap();
            let started = tokio::time::Instant::now();
            let outcome = deadline(Duration::from_secs(10), request, silent()).await;
            assert_eq!(
                (stack::code(&outcome), started.elapsed().as_millis()),
                (Code::DeadlineExceeded, expected)
            );
        }
    }

    #[tokio::test]
    async fn a_call_beyond_the_limit_is_shed_until_a_slot_is_free() {
        let slots = Arc::new(Semaphore::new(1));
        let call = || shed(slots.clone(), Request::default(), silent()).boxed();
        let mut first = call();
        assert!((&mut first).now_or_never().is_none());
        assert_eq!(stack::code(&call().await), Code::ResourceExhausted);
        drop(first);
        assert!(call().now_or_never().is_none());
    }
}
