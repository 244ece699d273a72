//! Reports a problem as a fault only once it has lasted, so that a lost call or the replacement of
//! a replica raises no alarm.

use std::time::Duration;

use actrix_host::HealthReporter;
use tokio::time::Instant;

/// How long a problem must last to be a fault.
pub(crate) const GRACE_PERIOD: Duration = Duration::from_secs(5);

/// Turns regular observations of one dependency into reports of its health.
pub(crate) struct LastingProblem {
    reporter: HealthReporter,
    /// When the unbroken run of bad observations began, if the last one was bad.
    since: Option<Instant>,
}

impl LastingProblem {
    pub(crate) fn new(reporter: HealthReporter) -> Self {
        Self {
            reporter,
            since: None,
        }
    }

    /// Takes one observation. A problem becomes a fault when there has been one for `grace`.
    pub(crate) fn observe(&mut self, problem: Option<String>, grace: Duration) {
        let Some(cause) = problem else {
            self.since = None;
            self.reporter.report_ok();
            return;
        };

        let since = self.since.get_or_insert_with(Instant::now);
        if since.elapsed() >= grace {
            self.reporter.report_fault(cause);
        }
    }
}

#[cfg(test)]
mod tests {
    use actrix_host::{Dependency, Health};
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn only_an_unbroken_run_of_problems_is_a_fault_and_one_success_ends_it() {
        let reporter = Health::default().reporter(Dependency::Hop("ks"));
        let mut problem = LastingProblem::new(reporter.clone());
        let refused = || Some("refused".to_owned());

        problem.observe(refused(), GRACE_PERIOD);
        advance(GRACE_PERIOD).await;
        problem.observe(None, GRACE_PERIOD);
        problem.observe(refused(), GRACE_PERIOD);
        assert!(reporter.current().fault.is_none());

        advance(GRACE_PERIOD).await;
        problem.observe(refused(), GRACE_PERIOD);
        assert_eq!(reporter.current().fault.unwrap().cause, "refused");

        problem.observe(None, GRACE_PERIOD);
        assert!(reporter.current().fault.is_none());
    }
}
