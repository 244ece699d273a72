//! Judges a hop from its caller's side, by probing every replica of the callee.
//!
//! Ordinary calls would not do. An idle hop makes none, and a call can also fail or hang because
//! of the callee's database, which is no fault of the hop.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_host::{Dependency, Health, HealthReporter};
use parking_lot::Mutex;

use crate::{
    lasting::{GRACE_PERIOD, LastingProblem},
    party::Party,
    probe::ProbeAnswer,
    stack::{self, Outcome, Request, Stack},
};

/// How long a callee may take to answer for the first time. Services start in any order, and one
/// may wait this long for its database.
const START_TIMEOUT: Duration = Duration::from_secs(30);

/// What the ordinary calls of a hop add to its probes.
pub(crate) struct Traffic {
    reporter: HealthReporter,
    /// Whether the callee has ever answered.
    has_been_answered: AtomicBool,
    /// The refusal of a credential since the last round of probes. An older replica does not check
    /// a probe's credential, so only an ordinary call shows that it refuses the key.
    refusal: Mutex<Option<String>>,
}

/// The client's layer that notes how ordinary calls go. Without `traffic` it does nothing.
pub(crate) async fn note_traffic(
    traffic: Option<Arc<Traffic>>,
    request: Request,
    next: Stack,
) -> Outcome {
    let Some(traffic) = traffic else {
        return next.run(request).await;
    };

    let response = traffic.reporter.wait_for(next.run(request)).await?;
    traffic.has_been_answered.store(true, Relaxed);
    if let Some(refusal) = stack::credential_refusal(&response) {
        *traffic.refusal.lock() = Some(refusal);
    }
    Ok(response)
}

/// How the probe of one replica went.
pub(crate) struct Probed {
    pub address: String,
    /// The answer, or why none came.
    pub answer: Result<ProbeAnswer, String>,
}

/// Reports the health of one hop, and of the caller's clock against the callee's.
pub(crate) struct HopHealth {
    callee: Party,
    traffic: Arc<Traffic>,
    hop: LastingProblem,
    clock: LastingProblem,
}

impl HopHealth {
    pub(crate) fn new(callee: Party, health: &Health) -> Self {
        let reporter = health.reporter(Dependency::Hop(callee.name())).part();
        let traffic = Arc::new(Traffic {
            reporter: reporter.clone(),
            has_been_answered: AtomicBool::new(false),
            refusal: Mutex::new(None),
        });

        Self {
            callee,
            traffic,
            hop: LastingProblem::new(reporter),
            clock: LastingProblem::new(health.reporter(Dependency::Clock).part()),
        }
    }

    /// The state for the layer [`note_traffic`].
    pub(crate) fn traffic(&self) -> Arc<Traffic> {
        self.traffic.clone()
    }

    /// Takes a round in which every replica was probed.
    pub(crate) fn judge(&mut self, round: &[Probed]) {
        if round.iter().all(|probed| probed.answer.is_err()) {
            let silence = round.iter().find_map(|probed| {
                let problem = probed.answer.as_ref().err()?;
                Some(format!("no replica answers; {}: {problem}", probed.address))
            });
            self.judge_unreachable(silence.unwrap_or_default());
            return;
        }

        self.traffic.has_been_answered.store(true, Relaxed);
        self.hop.observe(self.find_refusal(round), GRACE_PERIOD);
        self.clock.observe(self.find_skew(round), GRACE_PERIOD);
    }

    /// Takes a round in which no replica was reached.
    pub(crate) fn judge_unreachable(&mut self, cause: String) {
        let grace = if self.traffic.has_been_answered.load(Relaxed) {
            GRACE_PERIOD
        } else {
            START_TIMEOUT
        };
        self.hop.observe(Some(cause), grace);
        self.clock.observe(None, GRACE_PERIOD);
    }

    /// One replica that refuses is enough, because a refused call is not tried at another.
    fn find_refusal(&self, round: &[Probed]) -> Option<String> {
        let callee = self.callee;
        let of_a_call = self.traffic.refusal.lock().take();

        for Probed { address, answer } in round {
            if let Ok(answer) = answer
                && let Some(refusal) = &answer.refusal
            {
                return Some(format!("{callee} at {address} refuses calls: {refusal}"));
            }
        }
        of_a_call.map(|refusal| format!("{callee} refuses calls: {refusal}"))
    }

    /// This replica's clock is in doubt only if no replica of the callee agrees with it.
    fn find_skew(&self, round: &[Probed]) -> Option<String> {
        let callee = self.callee;
        let mut skew = None;

        for Probed { address, answer } in round {
            let answer = answer.as_ref().ok();
            let Some(offset) = answer.and_then(|answer| answer.clock_offset) else {
                continue;
            };
            if !offset.is_too_large() {
                return None;
            }
            skew = Some(format!(
                "the clock of {callee} at {address} is {offset} this replica's"
            ));
        }
        skew
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;
    use crate::clock_offset::ClockOffset;

    fn answered(refusal: Option<&str>, seconds_ahead: u64) -> Probed {
        let theirs = Duration::from_secs(seconds_ahead);
        let offset = ClockOffset::of_reading(theirs, Duration::ZERO, Duration::ZERO);
        Probed {
            address: "10.0.0.1:1".into(),
            answer: Ok(ProbeAnswer {
                refusal: refusal.map(String::from),
                clock_offset: Some(offset),
            }),
        }
    }

    fn silent() -> Probed {
        Probed {
            address: "10.0.0.2:1".into(),
            answer: Err("refused".into()),
        }
    }

    /// The dependencies that fail when `round` has been the same for `duration`.
    async fn faults_after(first: &[Probed], round: &[Probed], duration: Duration) -> Vec<String> {
        let health = Health::default();
        let mut hop = HopHealth::new(Party::Ks, &health);
        hop.judge(first);
        hop.judge(round);
        advance(duration).await;
        hop.judge(round);

        let mut dependencies = health.snapshot();
        dependencies.retain(|state| state.fault.is_some());
        let names = dependencies.iter().map(|state| state.dependency.name());
        names.collect()
    }

    #[tokio::test(start_paused = true)]
    async fn a_hop_fails_when_no_replica_answers_or_when_one_refuses() {
        let working = [answered(None, 0)];
        let faults = async |round: &[Probed]| faults_after(&working, round, GRACE_PERIOD).await;

        assert!(faults(&[silent(), answered(None, 0)]).await.is_empty());
        assert_eq!(faults(&[silent(), silent()]).await, ["hop:ks"]);
        assert_eq!(
            faults(&[answered(None, 0), answered(Some("wrong key"), 0)]).await,
            ["hop:ks"]
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_callee_that_has_never_answered_gets_time_to_start() {
        let round = [silent()];

        assert!(faults_after(&round, &round, GRACE_PERIOD).await.is_empty());
        assert_eq!(
            faults_after(&round, &round, START_TIMEOUT).await,
            ["hop:ks"]
        );
    }

    #[tokio::test(start_paused = true)]
    async fn the_clock_fails_when_no_replica_agrees_with_it() {
        let faults = async |round: &[Probed]| faults_after(round, round, GRACE_PERIOD).await;

        let one_agrees = [answered(None, 30), answered(None, 1)];
        assert!(faults(&one_agrees).await.is_empty());
        assert_eq!(faults(&[answered(None, 30), silent()]).await, ["clock"]);
    }
}
