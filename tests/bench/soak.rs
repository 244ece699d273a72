//! Twenty minutes of churn, renewals, rotations and relayed traffic on two replicas. Nothing printed should grow.

use std::time::Duration;

use actrix_client::Actor;
use actrix_tests::{GENERATIONS, Twins, relay, turn::Client};

const SAMPLES: u64 = 10;
const SAMPLE_INTERVAL: Duration = Duration::from_secs(120);
const LIVES: [&str; 7] = [
    "credential.ttl=20s",
    "credential.renewal_ttl=60s",
    "signaling.heartbeat=3s",
    "keys.ttl=40s",
    "keys.tolerance=20s",
    "limits.rate=off",
    "log.level=warn",
];

pub async fn run() {
    let twins = Twins::start(&LIVES).await;
    let mut residents = Vec::new();
    for (door, named) in twins
        .devs
        .iter()
        .flat_map(|dev| GENERATIONS.map(|named| (dev, named)))
        .cycle()
        .take(400)
    {
        residents.push(Actor::from(door.actor(&named("resident")).await));
    }
    let churn = async {
        let mut pace = tokio::time::interval(Duration::from_millis(50));
        for round in 0.. {
            pace.tick().await;
            let (named, here, there) = (
                GENERATIONS[round % 2],
                &twins.devs[round / 2 % 2],
                &twins.devs[round / 4 % 2],
            );
            let (mut caller, mut callee) = (
                here.actor(&named("caller")).await,
                there
                    .callee(&named(&format!("callee{round}")), &named("caller"))
                    .await,
            );
            caller
                .subscribe(&callee.id().actor_type)
                .await
                .and(relay(&mut caller, &mut callee).await)
                .unwrap();
            let (mut a, mut b) = (
                Client::udp(here.turn(), caller.identity()),
                Client::tcp(there.turn(), callee.identity()),
            );
            a.link(&mut b);
            (0..10).for_each(|_| a.assert_reaches(&mut b));
            a.refresh(0).unwrap();
        }
    };
    let watch = async {
        println!("minute  resident KiB  descriptors  rows  Redis keys  renewals");
        for sample in 1..=SAMPLES {
            tokio::time::sleep(SAMPLE_INTERVAL).await;
            let (memory, descriptors) = (
                twins
                    .devs
                    .each_ref()
                    .map(|dev| dev.process.resident_bytes() / 1024),
                twins.devs.each_ref().map(|dev| dev.process.descriptors()),
            );
            let rows = twins
                .postgres
                .query(
                    "mesh",
                    "SELECT (SELECT count(*) FROM ais_actors) + (SELECT count(*) FROM ks_keys)",
                )
                .await
                .remove(0);
            let renewals = twins.devs[0].metrics().await.sum(
                "credential_requests_total",
                &[("flow", "renew"), ("outcome", "issued")],
            );
            println!(
                "{:6}  {memory:?}  {descriptors:?}  {rows}  {}  {renewals}",
                2 * sample,
                twins.redis.run::<u64>("DBSIZE").await
            );
        }
    };
    tokio::select! {
        () = churn => {}
        () = watch => {}
    }
    for resident in residents {
        actrix_tests::ping(&mut *resident.connection().await)
            .await
            .expect("a resident has lost its identity");
    }
}
