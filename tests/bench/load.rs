//! Driving an operation, and what it cost.

use std::{
    fmt,
    time::{Duration, Instant},
};

use actrix_client::{Connection, Registration};
use actrix_tests::{Door, Process, candidate};
use futures_util::{StreamExt, future::join_all, stream};

pub const WORKERS: usize = 32;
pub const RUN: Duration = Duration::from_secs(4);
/// Idle actors never ping, and must stay listed all the same.
pub const UNLIMITED: [&str; 3] = [
    "limits.rate=off",
    "signaling.heartbeat=10m",
    "log.level=warn",
];

pub struct Figures {
    pub per_second: f64,
    /// Microseconds of the servers' CPU time for each operation.
    pub cpu: f64,
    pub p99: Duration,
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:7.1} µs CPU {:8.0}/s  p99 {:6.2} ms",
            self.cpu,
            self.per_second,
            self.p99.as_secs_f64() * 1e3
        )
    }
}

pub fn p99(mut latencies: Vec<Duration>) -> Duration {
    let at = latencies.len() * 99 / 100;
    *latencies.select_nth_unstable(at).1
}

/// Each worker repeats the operation: at once or, given a total `rate`, on a schedule.
pub async fn measure<W>(
    servers: &[&Process],
    workers: &mut [W],
    rate: Option<f64>,
    operation: impl AsyncFn(&mut W),
) -> Figures {
    let cpu_time = || {
        servers
            .iter()
            .map(|server| server.cpu_time())
            .sum::<Duration>()
    };
    let (period, started, cpu_before) = (
        rate.map(|rate| Duration::from_secs_f64(workers.len() as f64 / rate)),
        Instant::now(),
        cpu_time(),
    );
    let repeat = async |worker: &mut W| {
        let mut latencies = Vec::new();
        while started.elapsed() < RUN {
            if let Some(due) = period
                .map(|period| started + period * latencies.len() as u32)
                .filter(|due| *due > Instant::now())
            {
                tokio::time::sleep_until(due.into()).await;
            }
            let asked = Instant::now();
            operation(worker).await;
            latencies.push(asked.elapsed());
        }
        latencies
    };
    let latencies = join_all(workers.iter_mut().map(repeat)).await.concat();
    let count = latencies.len() as f64;
    Figures {
        per_second: count / started.elapsed().as_secs_f64(),
        cpu: (cpu_time() - cpu_before).as_secs_f64() * 1e6 / count,
        p99: p99(latencies),
    }
}

pub async fn crowd(door: &Door, registration: &Registration, count: usize) -> Vec<Connection> {
    stream::iter(0..count)
        .map(|_| door.join(registration))
        .buffer_unordered(WORKERS)
        .collect()
        .await
}

pub type Pair = (Connection, Connection);

pub async fn pairs([here, there]: [&Door; 2], named: fn(&str) -> String) -> Vec<Pair> {
    let callees = crowd(
        there,
        &there
            .registration(&named("callee"))
            .allow(&named("caller"))
            .unwrap(),
        WORKERS,
    )
    .await;
    crowd(here, &here.registration(&named("caller")), WORKERS)
        .await
        .into_iter()
        .zip(callees)
        .collect()
}

/// One ICE candidate, of the usual size, from its sending to its arrival.
pub async fn relay((caller, callee): &mut Pair) {
    let text =
        "candidate:842163049 1 udp 1677729535 203.0.113.7 46154 typ srflx raddr 0.0.0.0 rport 0";
    caller.relay(callee.id(), &candidate(text)).await.unwrap();
    callee.socket().receive().await.unwrap();
}
