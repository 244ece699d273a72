//! The server's layer that makes sure that a failing database is blamed on the database.
//!
//! A database that hangs makes its service silent, which a caller cannot tell from a service that
//! is gone. So a caller says how long it will wait, and just before then the server answers with
//! what it is waiting for.
//!
//! A database may also fail only some calls, as when one table is locked. The store's own poll
//! does not notice that, so this layer reports it if it goes on.

use std::{sync::Arc, time::Duration};

use actrix_host::{Dependency, Health, HealthReporter, Lifecycle};
use actrix_identity::Outage;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tonic::Status;

use crate::{
    cause::Cause,
    lasting::GRACE_PERIOD,
    methods,
    party::Party,
    stack::{self, Outcome, Request, Stack},
};

/// The request header that gives the milliseconds within which the caller wants some answer.
pub(crate) const ANSWER_WITHIN_HEADER: &str = "x-actrix-answer-within";

/// A run of failed calls is over when none has failed for this long.
const QUIET_PERIOD: Duration = Duration::from_secs(4);
/// How often the end of a run is looked for.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// What one server knows of the calls that its database has failed.
pub(crate) struct Outages {
    party: Party,
    health: Health,
    /// This is `None` if the service has no database.
    database: Option<HealthReporter>,
    failures: Mutex<Option<FailureRun>>,
}

/// Calls that the database has failed, with less than [`QUIET_PERIOD`] between any two.
struct FailureRun {
    first_at: Instant,
    last_at: Instant,
}

impl Outages {
    /// Follows the calls to `party` until `lifecycle` ends.
    pub(crate) fn start(party: Party, lifecycle: &Lifecycle) -> Arc<Self> {
        let health = lifecycle.health().clone();
        let has_database = matches!(party, Party::Ks | Party::Ais);
        let database = has_database.then(|| health.reporter(Dependency::Database).part());

        let outages = Arc::new(Self {
            party,
            health,
            database,
            failures: Mutex::new(None),
        });
        if has_database {
            lifecycle.spawn(outages.clone().end_quiet_runs());
        }
        outages
    }

    /// Whether the database has failed another service's call in the last few seconds.
    pub(crate) fn database_failed_a_call(&self) -> bool {
        self.failures.lock().is_some()
    }

    async fn end_quiet_runs(self: Arc<Self>) {
        loop {
            sleep(CHECK_INTERVAL).await;

            let mut failures = self.failures.lock();
            let ended = failures.take_if(|run| run.last_at.elapsed() >= QUIET_PERIOD);
            if ended.is_some()
                && let Some(database) = &self.database
            {
                database.report_ok();
            }
        }
    }

    /// Notes a call that ended with `status`, if the database is its cause.
    fn note(&self, status: &Status) {
        let is_of_database = matches!(
            Cause::of(status),
            Some(Cause::Outage(
                Outage::DatabaseUnavailable | Outage::DatabaseNeedsOperator
            ))
        );
        if !is_of_database {
            return;
        }
        let Some(database) = &self.database else {
            return;
        };

        let now = Instant::now();
        let mut failures = self.failures.lock();
        let run = failures.get_or_insert(FailureRun {
            first_at: now,
            last_at: now,
        });
        run.last_at = now;
        if run.first_at.elapsed() >= GRACE_PERIOD {
            database.report_fault(format_args!("calls keep failing: {}", status.message()));
        }
    }

    /// What has kept a call waiting for `waited`, or `None` if that cannot be told.
    ///
    /// The handlers of ks and ais wait only for the database, for ks and for Redis. So the database
    /// is blamed if it is known to fail, and also if neither of the others can be the reason.
    fn explain_delay(&self, waited: Duration) -> Option<Status> {
        let party = self.party;
        let database = self.database.as_ref()?.current();
        let slow_database = Cause::from(Outage::DatabaseUnavailable).into_status(format!(
            "the database is unavailable: {party} has waited {waited:?} for it"
        ));
        if database.fault.is_some() {
            return Some(slow_database);
        }

        let mut redis_fails = false;
        for state in self.health.snapshot() {
            if state.dependency == Dependency::Hop(Party::Ks.name()) && state.is_awaited {
                let message = format!("{party} has waited {waited:?} for ks");
                return Some(Cause::from(Outage::KeysNotLoaded).into_status(message));
            }
            redis_fails |= state.dependency == Dependency::Redis && state.fault.is_some();
        }
        (!redis_fails).then_some(slow_database)
    }
}

/// Answers a call that is about to be late with its cause, and notes the database's failures.
pub(crate) async fn attribute(outages: Arc<Outages>, request: Request, next: Stack) -> Outcome {
    if outages.database.is_none() {
        return next.run(request).await;
    }

    // ais passes the failures of ks on to operators, so theirs may be about another database.
    let method = methods::find(request.uri().path());
    let is_of_service = method.is_some_and(|method| !method.callers.contains(&Party::Operator));

    let outcome = answer_in_time(&outages, request, next).await;
    if is_of_service && let Some(status) = stack::unavailable_status(&outcome) {
        outages.note(&status);
    }
    outcome
}

async fn answer_in_time(outages: &Outages, request: Request, next: Stack) -> Outcome {
    let wanted = stack::header(&request, ANSWER_WITHIN_HEADER);
    let millis = wanted.and_then(|millis| millis.parse().ok());
    let Some(limit) = millis.map(Duration::from_millis) else {
        return next.run(request).await;
    };

    // The call is only borrowed, so that it is still waiting while its delay is explained.
    let mut call = next.run(request);
    if let Ok(outcome) = timeout(limit, &mut call).await {
        return outcome;
    }
    match outages.explain_delay(limit) {
        Some(status) => Err(status),
        None => call.await,
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use tonic::body::Body;

    use super::*;

    /// The cause with which a registration at ais ends, when its handler is `handler`.
    async fn cause_of_late_call(outages: &Arc<Outages>, handler: Stack) -> Option<Cause> {
        let request = http::Request::builder()
            .uri("/actrix.v1.Issuer/RegisterSigned")
            .header(ANSWER_WITHIN_HEADER, "1800")
            .body(Body::default())
            .unwrap();
        let outcome = attribute(outages.clone(), request, handler).await;
        Cause::of(&outcome.unwrap_err())
    }

    #[tokio::test(start_paused = true)]
    async fn a_call_that_waits_for_ks_does_not_blame_the_database() {
        let lifecycle = Lifecycle::default();
        let outages = Outages::start(Party::Ais, &lifecycle);
        let ks = lifecycle.health().reporter(Dependency::Hop("ks"));
        let calls_ks = Stack::new(move |_| {
            let ks = ks.clone();
            async move { ks.wait_for(pending()).await }
        });

        let cause = cause_of_late_call(&outages, calls_ks).await;

        assert_eq!(cause, Some(Outage::KeysNotLoaded.into()));
        assert!(!outages.database_failed_a_call());
    }

    #[tokio::test(start_paused = true)]
    async fn calls_that_keep_hanging_are_a_fault_of_the_database_until_they_stop() {
        let lifecycle = Lifecycle::default();
        let outages = Outages::start(Party::Ais, &lifecycle);
        let database = lifecycle.health().reporter(Dependency::Database);
        let hangs = Stack::new(|_| pending());

        let cause = cause_of_late_call(&outages, hangs.clone()).await;
        assert_eq!(cause, Some(Outage::DatabaseUnavailable.into()));
        assert!(outages.database_failed_a_call());
        assert!(database.current().fault.is_none());

        for _ in 0..3 {
            cause_of_late_call(&outages, hangs.clone()).await;
        }
        assert!(database.current().fault.is_some());

        sleep(QUIET_PERIOD + CHECK_INTERVAL * 2).await;
        assert!(database.current().fault.is_none());
        assert!(!outages.database_failed_a_call());
    }
}
