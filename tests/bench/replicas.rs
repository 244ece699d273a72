//! What a second replica costs.

use std::time::Duration;

use actrix_proto::actr::Ping;
use actrix_tests::{GENERATIONS, Twins};
use futures_util::{StreamExt, stream};

use crate::load::{UNLIMITED, WORKERS, crowd, measure, pairs, relay};

const HEARTBEAT: Duration = Duration::from_secs(3);
const HEARTBEATS: u32 = 3;

pub async fn run() {
    let twins = Twins::start(&UNLIMITED).await;
    let ([here, there], redis) = (&twins.devs, &twins.redis);
    let servers = [&here.process, &there.process, &redis.process];
    let local = measure(
        &servers,
        &mut pairs([here, here], GENERATIONS[0]).await,
        None,
        relay,
    )
    .await;
    let across = measure(
        &servers,
        &mut pairs([here, there], GENERATIONS[0]).await,
        None,
        relay,
    )
    .await;
    println!(
        "local relay          {local}\ncross-replica relay  {across}  {:.2} x local",
        across.cpu / local.cpu
    );

    let traffic = async || {
        [
            redis.figure("total_commands_processed").await,
            redis.figure("total_net_input_bytes").await
                + redis.figure("total_net_output_bytes").await,
        ]
    };
    let mut actors = Vec::new();
    for count in [1000, 4000, 8000] {
        let each = (count - actors.len()) / 2;
        for door in [here, there] {
            actors.extend(crowd(door, &door.registration("acme:idle:1"), each).await);
        }
        let (before, mut heartbeat) = (traffic().await, tokio::time::interval(HEARTBEAT));
        heartbeat.tick().await;
        for _ in 0..HEARTBEATS {
            let load = || Ping {
                power_reserve: rand::random(),
                ..Ping::default()
            };
            stream::iter(&mut actors)
                .for_each_concurrent(WORKERS, async |actor| _ = actor.ping(load()).await.unwrap())
                .await;
            heartbeat.tick().await;
        }
        let (after, beats) = (traffic().await, (actors.len() * HEARTBEATS as usize) as f64);
        let [commands, bytes] =
            [0, 1].map(|figure| (after[figure] - before[figure]) as f64 / beats);
        println!(
            "{} actors whose load always changes: {commands:.3} Redis commands and {bytes:.0} bytes a heartbeat",
            actors.len()
        );
    }
}
