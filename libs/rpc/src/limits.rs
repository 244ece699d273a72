//! The layer that sheds load and enforces a deadline, on servers and clients alike.

use std::time::Duration;

use futures_util::TryFutureExt;
use tonic::Status;
use tower::{
    BoxError, ServiceBuilder, ServiceExt, limit::GlobalConcurrencyLimitLayer,
    load_shed::error::Overloaded, timeout::error::Elapsed,
};

use crate::stack::{self, Outcome, Request, Stack};

/// The most calls that one server, or one channel, has in flight.
pub(crate) const MAX_IN_FLIGHT: usize = 1024;

/// The bounds on the calls of one server or one channel. Clones count their calls together.
#[derive(Clone)]
pub(crate) struct Limits {
    concurrency: GlobalConcurrencyLimitLayer,
    /// The longest that a call may wait for the start of its answer.
    timeout: Duration,
}

impl Limits {
    pub(crate) fn new(max_in_flight: usize, timeout: Duration) -> Self {
        Self {
            concurrency: GlobalConcurrencyLimitLayer::new(max_in_flight),
            timeout,
        }
    }
}

/// Refuses a call at once if too many are in flight. Otherwise it waits for the answer until the
/// time-out, or until the request's own `grpc-timeout` if that is shorter.
pub(crate) fn enforce(
    limits: Limits,
    request: Request,
    next: Stack,
) -> impl Future<Output = Outcome> + Send {
    let requested = stack::header(&request, "grpc-timeout").and_then(parse_timeout);
    let timeout = match requested {
        Some(requested) => requested.min(limits.timeout),
        None => limits.timeout,
    };

    // The layers are put together for each call, which allocates nothing, because the time-out
    // is the call's own, and so that an idle client never holds one of the slots.
    let limited = ServiceBuilder::new()
        .load_shed()
        .layer(limits.concurrency)
        .timeout(timeout)
        .service(next);

    limited
        .oneshot(request)
        .map_err(move |error| to_status(error, timeout))
}

/// Turns an error of tower's layers into a status, and passes on a status from beneath them.
fn to_status(error: BoxError, timeout: Duration) -> Status {
    if error.is::<Overloaded>() {
        Status::resource_exhausted("too many calls in flight")
    } else if error.is::<Elapsed>() {
        Status::deadline_exceeded(format!("no answer within {timeout:?}"))
    } else {
        Status::from_error(error)
    }
}

/// Reads the value of `grpc-timeout`: a number and a one-letter unit, such as `250m`.
fn parse_timeout(value: &str) -> Option<Duration> {
    let unit_position = value.len().checked_sub(1)?;
    let (count, unit) = value.split_at_checked(unit_position)?;

    let count = count.parse().ok()?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(count)
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tonic::{Code, body::Body};

    use super::*;
    use crate::cause::Cause;

    const TIMEOUT: Duration = Duration::from_secs(10);

    /// A handler that never answers.
    fn silent() -> Stack {
        Stack::new(|_| std::future::pending())
    }

    #[tokio::test(start_paused = true)]
    async fn the_sooner_of_the_two_deadlines_holds() {
        let cases = [
            ("250m", Duration::from_millis(250)),
            ("1H", TIMEOUT),
            ("soon", TIMEOUT),
            ("", TIMEOUT),
        ];
        for (requested, expected) in cases {
            let request = http::Request::builder()
                .header("grpc-timeout", requested)
                .body(Body::default())
                .unwrap();
            let started = tokio::time::Instant::now();

            let outcome = enforce(Limits::new(1, TIMEOUT), request, silent()).await;

            let status = outcome.unwrap_err();
            assert_eq!(status.code(), Code::DeadlineExceeded);
            assert_eq!(status.message(), format!("no answer within {expected:?}"));
            assert_eq!(started.elapsed().as_millis(), expected.as_millis());
        }
    }

    #[tokio::test]
    async fn a_call_beyond_the_limit_is_shed_until_a_slot_is_free() {
        let limits = Limits::new(1, TIMEOUT);
        let call = || enforce(limits.clone(), Request::default(), silent()).boxed();

        let mut first = call();
        assert!((&mut first).now_or_never().is_none());

        let shed = call().await.unwrap_err();
        assert_eq!(shed.code(), Code::ResourceExhausted);
        assert_eq!(shed.message(), "too many calls in flight");

        drop(first);
        assert!(call().now_or_never().is_none());
    }

    #[tokio::test]
    async fn a_status_from_beneath_the_limits_keeps_its_message_and_cause() {
        let failing = Stack::new(|_| async { Err(Cause::Unreachable.into_status("no replica")) });

        let outcome = enforce(Limits::new(1, TIMEOUT), Request::default(), failing).await;

        let status = outcome.unwrap_err();
        assert_eq!(status.message(), "no replica");
        assert_eq!(Cause::of(&status), Some(Cause::Unreachable));
    }
}
