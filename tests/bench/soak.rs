//! Looks for leaks, in twenty minutes of churn, renewals, key rotations and relayed packets.
//!
//! The mesh has two replicas. Apart from the count of renewals, no printed figure should grow.

use std::time::Duration;

use actrix_client::Actor;
use actrix_tests::{DevPair, GENERATIONS, deliver_signal, ping, turn::Client};

const SAMPLES: u32 = 10;
const SAMPLE_INTERVAL: Duration = Duration::from_secs(120);

/// How many actors of each generation stay on each replica from start to end.
const RESIDENTS_OF_EACH_KIND: usize = 100;

/// How often a new pair of actors comes, makes a call and leaves.
const CALL_INTERVAL: Duration = Duration::from_millis(50);
const PACKETS_PER_CALL: usize = 10;

/// With these, credentials and keys expire many times over during the run.
const SETTINGS: [&str; 7] = [
    "credential.ttl=20s",
    "credential.renewal_ttl=60s",
    "signaling.heartbeat=3s",
    "keys.ttl=40s",
    "keys.tolerance=20s",
    "limits.rate=off",
    "log.level=warn",
];

/// Counts the rows of the two tables to which the load adds.
const COUNT_ROWS_SQL: &str =
    "SELECT (SELECT count(*) FROM ais_actors) + (SELECT count(*) FROM ks_keys)";

/// Prints a table of what the mesh uses, and asserts that no resident actor lost its identity.
pub(crate) async fn run() {
    let mesh = DevPair::start(&SETTINGS).await;
    let residents = connect_residents(&mesh).await;

    tokio::select! {
        () = make_calls_for_ever(&mesh) => {}
        () = print_samples(&mesh) => {}
    }

    for resident in residents {
        let mut connection = resident.connection().await;
        let answer = ping(&mut connection).await;
        answer.expect("a resident has lost its identity");
    }
}

/// Connects the actors that stay throughout. They send heartbeats and renew by themselves.
async fn connect_residents(mesh: &DevPair) -> Vec<Actor> {
    let mut residents = Vec::new();
    for _ in 0..RESIDENTS_OF_EACH_KIND {
        for dev in &mesh.devs {
            for type_named in GENERATIONS {
                let connection = dev.actor(&type_named("resident")).await;
                residents.push(Actor::from(connection));
            }
        }
    }
    residents
}

async fn make_calls_for_ever(mesh: &DevPair) {
    let mut ticks = tokio::time::interval(CALL_INTERVAL);
    for number in 0.. {
        ticks.tick().await;
        make_call(mesh, number).await;
    }
}

/// Has two new actors subscribe, signal and relay packets, and then drops them.
///
/// Eight calls in a row cover each generation with each choice of the two actors' replicas.
async fn make_call(mesh: &DevPair, number: usize) {
    let type_named = GENERATIONS[number % 2];
    let caller_dev = &mesh.devs[number / 2 % 2];
    let callee_dev = &mesh.devs[number / 4 % 2];

    // Each callee has a type of its own, so that anything kept per type would show as growth.
    let caller_type = type_named("caller");
    let callee_type = type_named(&format!("callee{number}"));
    let mut caller = caller_dev.actor(&caller_type).await;
    let mut callee = callee_dev.callee(&callee_type, &caller_type).await;

    caller.subscribe(&callee.id().actor_type).await.unwrap();
    deliver_signal(&mut caller, &mut callee).await.unwrap();

    let mut sender = Client::udp(caller_dev.turn(), caller.identity());
    let mut receiver = Client::tcp(callee_dev.turn(), callee.identity());
    sender.open_channel_to(&mut receiver);
    for _ in 0..PACKETS_PER_CALL {
        sender.assert_reaches(&mut receiver);
    }

    // The receiver's allocation ends with its TCP stream.
    sender.release().unwrap();
}

/// Prints one line after each [`SAMPLE_INTERVAL`], and returns after the last.
async fn print_samples(mesh: &DevPair) {
    println!("minute  resident KiB  descriptors  rows  Redis keys  renewals");
    for sample in 1..=SAMPLES {
        tokio::time::sleep(SAMPLE_INTERVAL).await;
        let minute = (SAMPLE_INTERVAL * sample).as_secs() / 60;

        let processes = mesh.devs.each_ref().map(|dev| &dev.process);
        let kibibytes = processes.map(|process| process.resident_bytes() / 1024);
        let descriptors = processes.map(|process| process.descriptors());
        let rows = mesh.postgres.query("mesh", COUNT_ROWS_SQL).await.remove(0);
        let redis_keys: u64 = mesh.redis.run("DBSIZE").await;

        let metrics = mesh.devs[0].metrics().await;
        let labels = [("flow", "renew"), ("outcome", "issued")];
        let renewals = metrics.sum("credential_requests_total", &labels);

        println!("{minute:6}  {kibibytes:?}  {descriptors:?}  {rows}  {redis_keys}  {renewals}");
    }
}
