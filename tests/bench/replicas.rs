//! Measures what a second signaling replica costs: in forwarding signals, and in work for Redis.

use std::time::Duration;

use actrix_client::Connection;
use actrix_proto::actr::Ping;
use actrix_tests::{DevPair, Endpoint, Redis, signed_type};
use futures_util::{StreamExt, stream};

use crate::{
    actors::{Pair, connect_many, connect_pairs},
    load::{Figures, Pace, UNLIMITED_SETTINGS, WORKERS, measure},
};

/// The numbers of actors, on both replicas together, at which Redis's work is measured.
const ACTOR_COUNTS: [usize; 3] = [1000, 4000, 8000];

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(3);
const HEARTBEATS_PER_ACTOR: usize = 3;

/// Prints the cost of a signal within a replica and between two, and then that of a heartbeat.
pub(crate) async fn run() {
    let mesh = DevPair::start(&UNLIMITED_SETTINGS).await;
    let [first, second] = &mesh.devs;

    let local = measure_signals(&mesh, first, first).await;
    let across = measure_signals(&mesh, first, second).await;
    let ratio = across.cpu_time.div_duration_f64(local.cpu_time);
    println!("local relay          {local}");
    println!("cross-replica relay  {across}  {ratio:.2} x local");

    let mut actors = Vec::new();
    for count in ACTOR_COUNTS {
        let new_per_replica = (count - actors.len()) / 2;
        for dev in &mesh.devs {
            let idle = dev.registration("acme:idle:1");
            actors.extend(connect_many(dev, &idle, new_per_replica).await);
        }
        print_heartbeat_cost(&mesh.redis, &mut actors).await;
    }
}

/// Measures signals between new pairs of actors, by the CPU time of both replicas and of Redis.
async fn measure_signals(
    mesh: &DevPair,
    caller_endpoint: &Endpoint,
    callee_endpoint: &Endpoint,
) -> Figures {
    let [first, second] = &mesh.devs;
    let servers = [&first.process, &second.process, &mesh.redis.process];

    let mut pairs = connect_pairs(caller_endpoint, callee_endpoint, signed_type).await;
    measure(&servers, &mut pairs, Pace::Unthrottled, Pair::send_signal).await
}

/// Has all actors send heartbeats for a while, and prints the work that each one made for Redis.
async fn print_heartbeat_cost(redis: &Redis, actors: &mut [Connection]) {
    let before = RedisWork::so_far(redis).await;

    // The first tick comes at once.
    let mut ticks = tokio::time::interval(HEARTBEAT_INTERVAL);
    ticks.tick().await;
    for _ in 0..HEARTBEATS_PER_ACTOR {
        stream::iter(actors.iter_mut())
            .for_each_concurrent(WORKERS, report_new_load)
            .await;
        ticks.tick().await;
    }

    let after = RedisWork::so_far(redis).await;
    let heartbeats = (actors.len() * HEARTBEATS_PER_ACTOR) as f64;
    let commands = (after.commands - before.commands) as f64 / heartbeats;
    let bytes = (after.bytes - before.bytes) as f64 / heartbeats;
    println!(
        "{} actors whose load always changes: \
         {commands:.3} Redis commands and {bytes:.0} bytes a heartbeat",
        actors.len()
    );
}

/// Sends a heartbeat with a random load, which the other replica must therefore hear of.
async fn report_new_load(actor: &mut Connection) {
    let load = Ping {
        power_reserve: rand::random(),
        ..Ping::default()
    };
    actor.ping(load).await.unwrap();
}

/// How much a Redis server has done since it started.
struct RedisWork {
    commands: u64,
    /// The bytes that it has received and sent, together.
    bytes: u64,
}

impl RedisWork {
    async fn so_far(redis: &Redis) -> Self {
        let commands = redis.figure("total_commands_processed").await;
        let received = redis.figure("total_net_input_bytes").await;
        let sent = redis.figure("total_net_output_bytes").await;
        Self {
            commands,
            bytes: received + sent,
        }
    }
}
