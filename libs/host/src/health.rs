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
        atomic::{AtomicBool, Ordering::Relaxed},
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
    /// The agreement of this host's clock with those of the others.
    Clock,
    /// The name that this setting gives, which must resolve to an address.
    HostName(&'static str),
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
        if let Some(reporter) = known.find(|reporter| reporter.0.dependency == dependency) {
            return reporter.clone();
        }

        let reporter = HealthReporter(Arc::new(Tracked {
            dependency,
            has_fault: AtomicBool::new(false),
            fault: Mutex::new(None),
        }));
        reporters.push(reporter.clone());
        reporter
    }

    /// Every dependency that has a reporter, in the order in which they were first asked for.
    pub fn snapshot(&self) -> Vec<DependencyHealth> {
        let reporters = self.reporters.lock();
        reporters.iter().map(HealthReporter::current).collect()
    }
}

/// Takes the reports about one dependency. Clones share its state.
#[derive(Clone)]
pub struct HealthReporter(Arc<Tracked>);

struct Tracked {
    dependency: Dependency,
    /// This mirrors `fault`, so that reporting a success takes no lock.
    has_fault: AtomicBool,
    fault: Mutex<Option<Fault>>,
}

impl HealthReporter {
    /// Reports that the dependency works.
    pub fn report_ok(&self) {
        if !self.0.has_fault.load(Relaxed) {
            return;
        }

        let mut fault = self.0.fault.lock();
        self.0.has_fault.store(false, Relaxed);
        if let Some(ended) = fault.take() {
            let seconds = ended.began.elapsed().as_secs();
            tracing::info!(seconds, "the fault with {} has ended", self.0.dependency);
        }
    }

    /// Reports that the dependency fails. `cause` must hold no secret.
    pub fn report_fault(&self, cause: impl fmt::Display) {
        let cause = cause.to_string();

        let mut fault = self.0.fault.lock();
        self.0.has_fault.store(true, Relaxed);
        if let Some(ongoing) = fault.as_mut() {
            ongoing.cause = cause;
            return;
        }

        tracing::warn!(cause, "a fault with {} has begun", self.0.dependency);
        let began = Instant::now();
        *fault = Some(Fault { cause, began });
    }

    /// How the dependency stands now.
    pub fn current(&self) -> DependencyHealth {
        DependencyHealth {
            dependency: self.0.dependency.clone(),
            fault: self.0.fault.lock().clone(),
        }
    }
}
