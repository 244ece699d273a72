//! One run of the signaling benchmark, against one `actrix-mesh` binary.
//!
//! Busy pairs of actors are measured among 1,000 idle actors, then among 10,000, and then among as
//! many as the machine allows. At the end the server is killed, and 10,000 actors reconnect.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use actrix_client::{ActorType, Connection, Identity};
use actrix_proto::{
    actr::{
        Ping,
        route_candidates_request::{
            NodeSelectionCriteria, node_selection_criteria::NodeRankingFactor,
        },
    },
    frame::request::Route,
};
use actrix_tests::{Dev, TypeNamer, ping, sealed_type, signed_type};
use futures_util::{StreamExt, stream};
use rustix::process::{Resource, getrlimit};

use super::{
    floor::{self, measure_floor},
    readings::Readings,
    report::Report,
};
use crate::{
    actors::{Pair, connect_many, connect_pairs},
    load::{Pace, UNLIMITED_SETTINGS, WORKERS, measure},
};

/// The number of idle actors in the first stage. The printed lines spell it out.
const FEW_IDLE_ACTORS: usize = 1000;
/// The number of idle actors in the main stage. The printed lines spell it out.
const MANY_IDLE_ACTORS: usize = 10_000;
/// The last stage stops here, because Linux has about this many ephemeral ports.
const MAX_IDLE_ACTORS: u64 = 28_000;

/// How many file descriptors are left for other things than the idle actors' connections.
const SPARE_DESCRIPTORS: u64 = 1000;

const MAX_CONCURRENT_RECONNECTS: usize = 1000;
const RECONNECT_INTERVAL: Duration = Duration::from_millis(100);

/// A ranking that prefers the candidate with the most power to spare.
const BY_POWER: &[NodeRankingFactor] = &[NodeRankingFactor::MaximumPowerReserve];
/// No ranking, so that any candidate will do.
const UNRANKED: &[NodeRankingFactor] = &[];

/// The rates at which an operation is measured.
#[derive(Clone, Copy)]
enum Rates {
    /// Only the highest rate that the workers reach.
    Peak,
    /// The highest rate and then half of it, where latency is not mostly queueing.
    PeakAndHalf,
}

/// Runs the whole benchmark on a new mesh, and prints each figure as soon as it is known.
pub(super) async fn run(binary: &Path) -> Readings {
    let floor = measure_floor().await;
    let mut run = Run {
        dev: Dev::start_binary(binary, &UNLIMITED_SETTINGS),
        report: Report::begin(&floor, floor::MESSAGE_BYTES),
    };

    let mut idle = run.connect_idle(FEW_IDLE_ACTORS).await;
    run.measure_messages("1,000 idle", signed_type, Rates::Peak)
        .await;

    run.grow_and_measure_memory(&mut idle).await;
    run.measure_messages("10,000 idle", signed_type, Rates::PeakAndHalf)
        .await;
    run.measure_messages("10,000 idle, sealed", sealed_type, Rates::Peak)
        .await;
    run.measure_registrations_and_wide_routes().await;

    let most = most_idle_actors();
    let more_idle = run.connect_idle(most - idle.len()).await;
    run.measure_messages(&format!("{most} idle"), signed_type, Rates::Peak)
        .await;
    drop(more_idle);

    run.measure_recovery(&mut idle).await;
    run.report.finish()
}

/// The mesh that is being measured, and what has been found so far.
struct Run {
    dev: Dev,
    report: Report,
}

impl Run {
    /// Connects actors of the type `idle`, which admit the busy pairs' callers.
    async fn connect_idle(&self, count: usize) -> Vec<Connection> {
        let registration = self.dev.registration(&signed_type("idle"));
        let registration = registration.allow(&signed_type("caller")).unwrap();
        connect_many(&self.dev, &registration, count).await
    }

    /// Brings the idle actors up to [`MANY_IDLE_ACTORS`], and measures the memory that each adds.
    async fn grow_and_measure_memory(&mut self, idle: &mut Vec<Connection>) {
        let bytes_before = self.dev.process.resident_bytes();
        let added = MANY_IDLE_ACTORS - idle.len();
        idle.extend(self.connect_idle(added).await);

        // The figure includes whatever a connection keeps once it has been used.
        stream::iter(idle.iter_mut())
            .for_each_concurrent(WORKERS, ping_once)
            .await;

        let growth = self.dev.process.resident_bytes() - bytes_before;
        self.report.memory_per_idle_actor(growth / added as u64);
    }

    /// Measures a ping, a signal and a route among 32 candidates, on new pairs of actors.
    async fn measure_messages(&mut self, stage: &str, type_named: TypeNamer, rates: Rates) {
        let mut pairs = connect_pairs(&self.dev, &self.dev, type_named).await;

        // Each callee reports another power reserve, so that a route has something to rank.
        for (number, pair) in pairs.iter_mut().enumerate() {
            let load = Ping {
                power_reserve: number as f32,
                ..Ping::default()
            };
            pair.callee.ping(load).await.unwrap();
        }

        let subject = format!("{stage}: ping");
        let ping_mesh = async |pair: &mut Pair| ping_once(&mut pair.caller).await;
        self.measure_operation(&subject, &mut pairs, rates, ping_mesh)
            .await;

        let subject = format!("{stage}: relay");
        self.measure_operation(&subject, &mut pairs, rates, Pair::send_signal)
            .await;

        let subject = format!("{stage}: route of {WORKERS}");
        let callee_type = type_named("callee");
        let find_callee =
            async |pair: &mut Pair| route(&mut pair.caller, &callee_type, BY_POWER).await;
        self.measure_operation(&subject, &mut pairs, rates, find_callee)
            .await;
    }

    /// Measures signed registrations, and routes that have every idle actor as a candidate.
    async fn measure_registrations_and_wide_routes(&mut self) {
        let mut pairs = connect_pairs(&self.dev, &self.dev, signed_type).await;

        let subject = "10,000 idle: register over HTTP";
        let mesh = self.dev.mesh.clone();
        let newcomer = self.dev.registration(&signed_type("newcomer"));
        let register = async |_: &mut Pair| {
            Identity::register(&mesh, &newcomer).await.unwrap();
        };
        self.measure_operation(subject, &mut pairs, Rates::PeakAndHalf, register)
            .await;

        let idle_type = signed_type("idle");

        let subject = "route of 10,000";
        let find_any = async |pair: &mut Pair| route(&mut pair.caller, &idle_type, UNRANKED).await;
        self.measure_operation(subject, &mut pairs, Rates::Peak, find_any)
            .await;

        let subject = "route of 10,000, by power";
        let find_best = async |pair: &mut Pair| route(&mut pair.caller, &idle_type, BY_POWER).await;
        self.measure_operation(subject, &mut pairs, Rates::Peak, find_best)
            .await;
    }

    /// Has every pair repeat `operation`, and adds one line to the report.
    async fn measure_operation(
        &mut self,
        subject: &str,
        pairs: &mut [Pair],
        rates: Rates,
        operation: impl AsyncFn(&mut Pair),
    ) {
        let servers = [&self.dev.process];
        let peak = measure(&servers, pairs, Pace::Unthrottled, &operation).await;

        let half_load = match rates {
            Rates::Peak => None,
            Rates::PeakAndHalf => {
                let pace = Pace::PerSecond(peak.per_second / 2.0);
                Some(measure(&servers, pairs, pace, &operation).await)
            }
        };
        self.report.operation(subject, &peak, half_load.as_ref());
    }

    /// Kills and restarts the server, and measures how long it takes until all actors are back.
    async fn measure_recovery(&mut self, actors: &mut [Connection]) {
        let started = Instant::now();
        self.dev.restart();
        stream::iter(actors)
            .for_each_concurrent(MAX_CONCURRENT_RECONNECTS, reconnect_until_back)
            .await;
        self.report.recovery(started.elapsed());
    }
}

/// How many idle actors this process can hold, given its limit on file descriptors.
fn most_idle_actors() -> usize {
    let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let usable = descriptors - SPARE_DESCRIPTORS;
    usable.min(MAX_IDLE_ACTORS) as usize
}

async fn ping_once(actor: &mut Connection) {
    ping(actor).await.unwrap();
}

/// Asks for the one best candidate of a type, and asserts that there is one.
async fn route(caller: &mut Connection, target_type: &str, ranking: &[NodeRankingFactor]) {
    let target_type: ActorType = target_type.parse().unwrap();
    let criteria = NodeSelectionCriteria {
        candidate_count: 1,
        ranking_factors: ranking.iter().map(|factor| *factor as i32).collect(),
        ..Default::default()
    };
    let request = Route {
        target_type: (&target_type).into(),
        criteria: Some(criteria),
        ..Default::default()
    };

    let candidates = caller.route_by(request).await.unwrap();
    assert_eq!(candidates.len(), 1);
}

async fn reconnect_until_back(actor: &mut Connection) {
    while actor.reconnect().await.is_err() {
        tokio::time::sleep(RECONNECT_INTERVAL).await;
    }
}
