//! Repeats an operation from many workers at once, and measures what it costs the servers.

use std::{
    fmt,
    time::{Duration, Instant},
};

use actrix_tests::Process;
use futures_util::future::join_all;

/// How many operations are under way at once.
pub(crate) const WORKERS: usize = 32;

/// How long one measurement lasts.
pub(crate) const RUN_TIME: Duration = Duration::from_secs(4);

/// The settings of a mesh under measurement, which no rate limit may hold back.
pub(crate) const UNLIMITED_SETTINGS: [&str; 3] = [
    "limits.rate=off",
    // Idle actors never ping, and must stay listed all the same.
    "signaling.heartbeat=10m",
    "log.level=warn",
];

/// How quickly the workers repeat their operation.
#[derive(Clone, Copy)]
pub(crate) enum Pace {
    /// Each worker begins its next operation as soon as its last one has ended.
    Unthrottled,
    /// The workers keep to a schedule that adds up to this many operations a second.
    PerSecond(f64),
}

/// The result of one measurement.
pub(crate) struct Figures {
    /// How many operations were completed in a second.
    pub per_second: f64,
    /// The CPU time that the servers spent on each operation.
    pub cpu_time: Duration,
    /// The latency that 99% of the operations stayed under.
    pub p99: Duration,
}

impl fmt::Display for Figures {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{:7.1} µs CPU {:8.0}/s  p99 {:6.2} ms",
            as_micros(self.cpu_time),
            self.per_second,
            as_millis(self.p99),
        )
    }
}

/// Has each worker repeat `operation` for [`RUN_TIME`], and adds up the CPU time of `servers`.
///
/// A worker is whatever state the operation needs, such as a connection.
pub(crate) async fn measure<Worker>(
    servers: &[&Process],
    workers: &mut [Worker],
    pace: Pace,
    operation: impl AsyncFn(&mut Worker),
) -> Figures {
    let interval = match pace {
        Pace::Unthrottled => None,
        Pace::PerSecond(rate) => Some(Duration::from_secs_f64(workers.len() as f64 / rate)),
    };
    let started = Instant::now();
    let cpu_time_before = total_cpu_time(servers);

    let repeating = workers
        .iter_mut()
        .map(|worker| repeat(worker, &operation, started, interval));
    let latencies = join_all(repeating).await.concat();

    let elapsed = started.elapsed();
    let cpu_time = total_cpu_time(servers) - cpu_time_before;
    let operations = latencies.len() as f64;
    Figures {
        per_second: operations / elapsed.as_secs_f64(),
        cpu_time: cpu_time.div_f64(operations),
        p99: p99(latencies),
    }
}

/// Runs one worker until the measurement ends, and gives the latency of each of its operations.
///
/// With an `interval`, an operation is due each time that it passes. A late worker catches up.
async fn repeat<Worker>(
    worker: &mut Worker,
    operation: &impl AsyncFn(&mut Worker),
    started: Instant,
    interval: Option<Duration>,
) -> Vec<Duration> {
    let mut latencies = Vec::new();
    while started.elapsed() < RUN_TIME {
        if let Some(interval) = interval {
            let due = started + interval * latencies.len() as u32;
            if due > Instant::now() {
                tokio::time::sleep_until(due.into()).await;
            }
        }

        let operation_started = Instant::now();
        operation(worker).await;
        latencies.push(operation_started.elapsed());
    }
    latencies
}

fn total_cpu_time(servers: &[&Process]) -> Duration {
    servers.iter().map(|server| server.cpu_time()).sum()
}

/// The latency that 99% of `latencies` stay under. There must be at least one.
pub(crate) fn p99(mut latencies: Vec<Duration>) -> Duration {
    let rank = latencies.len() * 99 / 100;
    let (_, latency, _) = latencies.select_nth_unstable(rank);
    *latency
}

/// A length of time in microseconds, with its fraction.
pub(crate) fn as_micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}

/// A length of time in milliseconds, with its fraction.
pub(crate) fn as_millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
