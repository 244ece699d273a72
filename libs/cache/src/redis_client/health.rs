//! Turns the problems of one connection into a steady fault.
//!
//! A Redis that refuses some commands still answers others, so a success proves nothing. A refusal
//! therefore counts until it has not been seen for a while.

use std::{mem::discriminant, time::Duration};

use actrix_host::HealthReporter;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::problem::Problem;

/// How long a refusal counts. Whatever was refused is tried again well within this time.
const REFUSAL_MEMORY: Duration = Duration::from_secs(5);
/// How long a broken connection is remembered. One is no fault, but a second within this time is.
const BREAK_MEMORY: Duration = Duration::from_secs(10);
/// The same for lost keys. Evictions come in bursts, with long pauses.
const LOSS_MEMORY: Duration = Duration::from_secs(30);

/// The health of one connection.
pub(super) struct ConnectionHealth {
    reporter: HealthReporter,
    problems: Mutex<Problems>,
}

#[derive(Default)]
struct Problems {
    /// This holds until it is withdrawn, and is named before any other.
    lasting: Option<Problem>,
    /// These end by themselves. There is at most one of each kind, and the oldest comes first.
    recent: Vec<Recent>,
}

struct Recent {
    problem: Problem,
    is_fault: bool,
    forget_at: Instant,
}

impl ConnectionHealth {
    pub(super) fn new(reporter: HealthReporter) -> Self {
        Self {
            reporter,
            problems: Mutex::default(),
        }
    }

    /// Sets or withdraws the problem that lasts. Recent problems end only in a call to this or to
    /// [`Self::note`], so this must be called regularly.
    pub(super) fn set_lasting(&self, problem: Option<Problem>) {
        let mut problems = self.problems.lock();
        problems.lasting = problem;
        problems.forget_old();
        self.report(&problems);
    }

    /// Notes a problem that has just been seen.
    pub(super) fn note(&self, problem: Problem) {
        let (memory, is_fault) = match problem {
            Problem::Unsteady => (BREAK_MEMORY, false),
            Problem::LosesKeys => (LOSS_MEMORY, false),
            _ => (REFUSAL_MEMORY, true),
        };
        let forget_at = Instant::now() + memory;

        let mut problems = self.problems.lock();
        problems.forget_old();

        let kind = discriminant(&problem);
        let mut recent = problems.recent.iter_mut();
        match recent.find(|seen| discriminant(&seen.problem) == kind) {
            Some(seen) => {
                seen.problem = problem;
                seen.is_fault = true;
                seen.forget_at = forget_at;
            }
            None => problems.recent.push(Recent {
                problem,
                is_fault,
                forget_at,
            }),
        }
        self.report(&problems);
    }

    fn report(&self, problems: &Problems) {
        match problems.cause() {
            Some(cause) => self.reporter.report_fault(cause),
            None => self.reporter.report_ok(),
        }
    }
}

impl Problems {
    fn forget_old(&mut self) {
        let now = Instant::now();
        self.recent.retain(|seen| seen.forget_at > now);
    }

    /// The problem to name, if there is a fault.
    fn cause(&self) -> Option<&Problem> {
        if self.lasting.is_some() {
            return self.lasting.as_ref();
        }
        let oldest = self.recent.iter().find(|seen| seen.is_fault)?;
        Some(&oldest.problem)
    }
}

#[cfg(test)]
mod tests {
    use actrix_host::{Dependency, Health};
    use tokio::time::advance;

    use super::*;

    fn new_health() -> ConnectionHealth {
        ConnectionHealth::new(Health::default().reporter(Dependency::Redis))
    }

    fn cause(health: &ConnectionHealth) -> Option<String> {
        Some(health.reporter.current().fault?.cause)
    }

    #[tokio::test(start_paused = true)]
    async fn a_refusal_is_one_fault_until_it_has_not_been_seen_for_a_while() {
        let health = new_health();
        health.note(Problem::MemoryFull);
        let began = Instant::now();

        for _ in 0..3 {
            advance(REFUSAL_MEMORY / 2).await;
            health.set_lasting(None);
            health.note(Problem::MemoryFull);
        }
        assert_eq!(health.reporter.current().fault.unwrap().began, began);

        advance(REFUSAL_MEMORY).await;
        health.set_lasting(None);
        assert_eq!(cause(&health), None);
    }

    #[tokio::test(start_paused = true)]
    async fn a_break_or_a_loss_is_a_fault_only_if_it_is_soon_repeated() {
        for (problem, memory) in [
            (Problem::Unsteady, BREAK_MEMORY),
            (Problem::LosesKeys, LOSS_MEMORY),
        ] {
            let health = new_health();
            health.note(problem.clone());
            advance(memory).await;
            health.note(problem.clone());
            assert_eq!(cause(&health), None);

            health.note(problem.clone());
            assert_eq!(cause(&health), Some(problem.to_string()));

            advance(memory).await;
            health.set_lasting(None);
            assert_eq!(cause(&health), None);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_lasting_problem_is_named_first_and_its_end_clears_no_refusal() {
        let health = new_health();
        health.note(Problem::ReadOnly);

        health.set_lasting(Some(Problem::timed_out()));
        assert_eq!(cause(&health), Some(Problem::timed_out().to_string()));

        health.set_lasting(None);
        assert_eq!(cause(&health), Some(Problem::ReadOnly.to_string()));
    }
}
