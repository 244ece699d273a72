//! How a service stands with each thing that it depends on.
//!
//! The part that uses a dependency holds a [`HealthReporter`], and reports every outcome to it.
//! Only a change is logged, so a fault logs once when it begins and once when it ends.
//!
//! Health is not readiness. A replica with a fault stays ready and live, because restarting it
//! would not bring a database back.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;
use tokio::time::Instant;

/// Something outside the process that a service needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Dependency {
    Database,
    Redis,
    /// The service of this name, which is called over gRPC.
    Hop(&'static str),
    /// The other replicas of the same service.
    Replicas,
    /// The collector to which spans are exported.
    Collector,
    /// The certificate in the directory that this setting names.
    Certificate(&'static str),
    /// The files in the secrets directory, which are read again when they change.
    Secrets,
    /// The agreement of this host's clock with those of the others.
    Clock,
    /// The name that this setting gives, which must resolve to an address.
    HostName(&'static str),
}

impl Dependency {
    /// The name by which metrics and programs know the dependency, such as `hop:ks`.
    ///
    /// What comes before the colon is its kind. Alert rules match these names, so they stay.
    pub fn name(&self) -> String {
        match self {
            Self::Database => "database".to_owned(),
            Self::Redis => "redis".to_owned(),
            Self::Hop(callee) => format!("hop:{callee}"),
            Self::Replicas => "replicas".to_owned(),
            Self::Collector => "collector".to_owned(),
            Self::Certificate(setting) => format!("certificate:{setting}"),
            Self::Secrets => "secrets".to_owned(),
            Self::Clock => "clock".to_owned(),
            Self::HostName(setting) => format!("host_name:{setting}"),
        }
    }
}

impl fmt::Display for Dependency {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Database => formatter.write_str("the database"),
            Self::Redis => formatter.write_str("Redis"),
            Self::Hop(callee) => write!(formatter, "the hop to {callee}"),
            Self::Replicas => formatter.write_str("the other replicas"),
            Self::Collector => formatter.write_str("the collector"),
            Self::Certificate(setting) => write!(formatter, "the certificate in {setting}"),
            Self::Secrets => formatter.write_str("the files in secrets.dir"),
            Self::Clock => formatter.write_str("the clock"),
            Self::HostName(setting) => write!(formatter, "the host name in {setting}"),
        }
    }
}

/// A dependency's failure, which has not ended yet.
#[derive(Clone, Debug)]
pub struct Fault {
    /// The latest cause, in words for an operator. It holds no secret.
    pub cause: String,
    pub began: Instant,
}

/// How one dependency stands at one moment.
#[derive(Clone, Debug)]
pub struct DependencyHealth {
    pub dependency: Dependency,
    /// This is `None` while the dependency works.
    pub fault: Option<Fault>,
    /// Whether the service is waiting for an answer, as far as [`HealthReporter::wait_for`] knows.
    pub is_awaited: bool,
}

/// The health of all of one service's dependencies. Clones share it.
#[derive(Clone, Default)]
pub struct Health {
    reporters: Arc<Mutex<Vec<HealthReporter>>>,
}

impl Health {
    /// The reporter for `dependency`, which starts without a fault. Asking again gives the same.
    pub fn reporter(&self, dependency: Dependency) -> HealthReporter {
        let mut reporters = self.reporters.lock();
        let mut known = reporters.iter();
        if let Some(reporter) = known.find(|reporter| reporter.tracked.dependency == dependency) {
            return reporter.clone();
        }

        let reporter = HealthReporter::new_part_of(Arc::new(Tracked {
            dependency,
            failure: Mutex::new(None),
            waits: AtomicUsize::new(0),
        }));
        reporters.push(reporter.clone());
        reporter
    }

    /// Adds a dependency that another [`Health`] tracks, unless this one has it already.
    ///
    /// Services that share a process show its dependencies in this way, and a fault logs once.
    pub fn include(&self, reporter: &HealthReporter) {
        let mut reporters = self.reporters.lock();
        let dependency = &reporter.tracked.dependency;

        let mut known = reporters.iter();
        if !known.any(|known| known.tracked.dependency == *dependency) {
            reporters.push(reporter.clone());
        }
    }

    /// Every dependency that has a reporter, in the order in which they were first asked for.
    pub fn snapshot(&self) -> Vec<DependencyHealth> {
        let reporters = self.reporters.lock();
        reporters.iter().map(HealthReporter::current).collect()
    }
}

/// Takes the reports about one dependency. Clones share its state.
#[derive(Clone)]
pub struct HealthReporter {
    tracked: Arc<Tracked>,
    part: Arc<Part>,
}

/// One dependency, as all of its parts have reported it.
struct Tracked {
    dependency: Dependency,
    /// This is `None` while no part fails.
    failure: Mutex<Option<Failure>>,
    /// How many [`Wait`]s there are.
    waits: AtomicUsize,
}

/// Counts one wait for a dependency's answer, until it is dropped.
struct Wait<'a>(&'a Tracked);

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.0.waits.fetch_sub(1, Relaxed);
    }
}

/// One use of a dependency, such as one of several connections to it.
struct Part {
    /// This mirrors [`Failure::parts`], so that reporting a success takes no lock.
    is_failing: AtomicBool,
}

/// A stretch of time in which at least one part has been failing.
struct Failure {
    began: Instant,
    /// The parts that fail now, in the order in which they began to.
    parts: Vec<FailingPart>,
}

struct FailingPart {
    part: Arc<Part>,
    cause: String,
}

impl HealthReporter {
    fn new_part_of(tracked: Arc<Tracked>) -> Self {
        let part = Arc::new(Part {
            is_failing: AtomicBool::new(false),
        });
        Self { tracked, part }
    }

    /// A reporter for one of several uses of the same dependency.
    ///
    /// The dependency has a fault while any part has one, and a part's success ends only its own.
    /// A part must not be dropped while it fails, because nothing could then end its fault.
    pub fn part(&self) -> Self {
        Self::new_part_of(self.tracked.clone())
    }

    /// Reports that the dependency works.
    pub fn report_ok(&self) {
        if !self.part.is_failing.load(Relaxed) {
            return;
        }

        let mut failure = self.tracked.failure.lock();
        self.part.is_failing.store(false, Relaxed);
        if let Some(ongoing) = failure.as_mut() {
            ongoing.parts.retain(|failing| !self.is(failing));
        }

        if let Some(ended) = failure.take_if(|ongoing| ongoing.parts.is_empty()) {
            let seconds = ended.began.elapsed().as_secs();
            let dependency = &self.tracked.dependency;
            tracing::info!(seconds, "the fault with {dependency} has ended");
        }
    }

    /// Reports that the dependency fails. `cause` must hold no secret.
    pub fn report_fault(&self, cause: impl fmt::Display) {
        let cause = cause.to_string();

        let mut failure = self.tracked.failure.lock();
        self.part.is_failing.store(true, Relaxed);
        if failure.is_none() {
            tracing::warn!(cause, "a fault with {} has begun", self.tracked.dependency);
        }

        let ongoing = failure.get_or_insert_with(|| Failure {
            began: Instant::now(),
            parts: Vec::new(),
        });
        match ongoing.parts.iter_mut().find(|failing| self.is(failing)) {
            Some(failing) => failing.cause = cause,
            None => ongoing.parts.push(FailingPart {
                part: self.part.clone(),
                cause,
            }),
        }
    }

    /// Waits for the dependency's `answer`, so that a delay can be traced to the dependency.
    pub async fn wait_for<T>(&self, answer: impl Future<Output = T>) -> T {
        self.tracked.waits.fetch_add(1, Relaxed);
        let _wait = Wait(&self.tracked);
        answer.await
    }

    /// How the dependency stands now. The cause is that of the part that has failed the longest.
    pub fn current(&self) -> DependencyHealth {
        let failure = self.tracked.failure.lock();
        let fault = failure.as_ref().and_then(|ongoing| {
            Some(Fault {
                cause: ongoing.parts.first()?.cause.clone(),
                began: ongoing.began,
            })
        });

        DependencyHealth {
            dependency: self.tracked.dependency.clone(),
            fault,
            is_awaited: self.tracked.waits.load(Relaxed) > 0,
        }
    }

    fn is(&self, failing: &FailingPart) -> bool {
        Arc::ptr_eq(&self.part, &failing.part)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn cause_in(health: &Health) -> Option<String> {
        let fault = health.snapshot().remove(0).fault;
        fault.map(|fault| fault.cause)
    }

    #[tokio::test(start_paused = true)]
    async fn a_fault_keeps_its_beginning_when_its_cause_changes() {
        let reporter = Health::default().reporter(Dependency::Database);
        reporter.report_fault("refused");
        tokio::time::advance(Duration::from_secs(7)).await;

        reporter.report_fault("timed out");

        let fault = reporter.current().fault.unwrap();
        assert_eq!(fault.cause, "timed out");
        assert_eq!(fault.began.elapsed(), Duration::from_secs(7));
    }

    #[test]
    fn a_fault_lasts_until_its_last_part_works_again() {
        let health = Health::default();
        let commands = health.reporter(Dependency::Redis).part();
        let subscription = health.reporter(Dependency::Redis).part();

        commands.report_fault("memory is full");
        subscription.report_ok();
        assert_eq!(cause_in(&health).unwrap(), "memory is full");

        subscription.report_fault("refused");
        assert_eq!(cause_in(&health).unwrap(), "memory is full");

        commands.report_ok();
        assert_eq!(cause_in(&health).unwrap(), "refused");

        subscription.report_ok();
        assert_eq!(cause_in(&health), None);
    }

    #[test]
    fn a_dependency_of_the_process_is_shown_once_by_a_service_that_includes_it() {
        let collector = Health::default().reporter(Dependency::Collector);
        let service = Health::default();
        service.include(&collector);
        service.include(&collector);

        collector.report_fault("refused");

        assert_eq!(service.snapshot().len(), 1);
        assert_eq!(cause_in(&service).unwrap(), "refused");
    }
}
