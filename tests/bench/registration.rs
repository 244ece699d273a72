//! Sealed registrations, and the three caches.

use std::time::Instant;

use actrix_tests::{Dev, turn::Client};

use crate::load::{UNLIMITED, WORKERS, crowd, measure};

const ACTORS: usize = 500;
/// Each actor reconnects, and makes one allocation for each of this many peer connections.
const CALLS: usize = 12;

pub async fn run() {
    let dev = Dev::start(&UNLIMITED);
    let registration = dev.registration("acme+echo");
    let figures = measure(&[&dev.process], &mut [(); WORKERS], None, async |()| {
        _ = dev.join(&registration).await
    })
    .await;
    println!("sealed registration, each on a new WebSocket: {figures}");

    let mut times = [Vec::new(), Vec::new()];
    for (number, mut actor) in crowd(&dev, &registration, ACTORS)
        .await
        .into_iter()
        .enumerate()
    {
        if number == ACTORS / 2 {
            dev.cli.ok("keys rotate");
        }
        actor.renew().await.and(actor.reconnect().await).unwrap();
        let mut client = Client::udp(dev.turn(), actor.identity());
        client.take_challenge();
        for call in 0..CALLS {
            let started = Instant::now();
            client.allocate().unwrap();
            times[usize::from(call > 0)].push(started.elapsed());
            client.refresh(0).unwrap();
        }
    }
    let metrics = dev.metrics().await;
    for cache in ["ais_keys", "signaling_keys", "turn_credentials"] {
        let [hits, misses] = ["hit", "miss"].map(|result| {
            metrics.sum(
                "cache_lookups_total",
                &[("cache", cache), ("result", result)],
            )
        });
        println!(
            "{cache:17} {:6.2}% hits ({misses} misses)",
            100.0 * hits / (hits + misses)
        );
    }
    let [miss, hit] = times.map(|mut times| {
        times.sort();
        times[times.len() / 2]
    });
    println!(
        "median Allocate round trip: {miss:.0?} on a miss, {hit:.0?} on a hit: {:.1} times",
        miss.div_duration_f64(hit)
    );
}
