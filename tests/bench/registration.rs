//! Measures sealed registrations, and the caches that spare sealed actors the costly cryptography.

use std::time::{Duration, Instant};

use actrix_client::Registration;
use actrix_tests::{Dev, Snapshot, turn::Client};

use crate::{
    actors::connect_many,
    load::{Pace, UNLIMITED_SETTINGS, WORKERS, measure},
};

/// How many actors exercise the caches.
const ACTORS: usize = 500;

/// Each actor makes one TURN allocation for each of this many peer connections.
const ALLOCATIONS_PER_ACTOR: usize = 12;

/// The values of the `cache` label of the metric `cache_lookups_total`.
const CACHES: [&str; 3] = ["ais_keys", "signaling_keys", "turn_credentials"];

/// The round trips of Allocate requests, by whether turn had the credential in its cache.
#[derive(Default)]
struct AllocateTimes {
    /// Those of each actor's first request.
    misses: Vec<Duration>,
    /// Those of all later requests.
    hits: Vec<Duration>,
}

/// Prints the cost of a registration, each cache's hit rate, and what a miss costs an Allocate.
pub(crate) async fn run() {
    let dev = Dev::start(&UNLIMITED_SETTINGS);
    let registration = dev.registration("acme+echo");

    let mut workers = [(); WORKERS];
    let register = async |_: &mut ()| {
        dev.join(&registration).await;
    };
    let figures = measure(&[&dev.process], &mut workers, Pace::Unthrottled, register).await;
    println!("sealed registration, each on a new WebSocket: {figures}");

    let times = exercise_caches(&dev, &registration).await;
    print_hit_rates(&dev.metrics().await);

    let miss = median(times.misses);
    let hit = median(times.hits);
    println!(
        "median Allocate round trip: {miss:.0?} on a miss, {hit:.0?} on a hit: {:.1} times",
        miss.div_duration_f64(hit)
    );
}

/// Has each actor renew, reconnect and allocate. The key is rotated half way through the actors.
async fn exercise_caches(dev: &Dev, registration: &Registration) -> AllocateTimes {
    let actors = connect_many(dev, registration, ACTORS).await;

    let mut times = AllocateTimes::default();
    for (number, mut actor) in actors.into_iter().enumerate() {
        if number == ACTORS / 2 {
            dev.cli.ok("keys rotate");
        }
        actor.renew().await.unwrap();
        actor.reconnect().await.unwrap();

        // With the challenge taken beforehand, each timed request is a single round trip.
        let mut client = Client::udp(dev.turn(), actor.identity());
        client.take_challenge();

        times.misses.push(time_allocation(&mut client));
        for _ in 1..ALLOCATIONS_PER_ACTOR {
            times.hits.push(time_allocation(&mut client));
        }
    }
    times
}

/// Times one Allocate request, and releases the allocation afterwards.
fn time_allocation(client: &mut Client) -> Duration {
    let started = Instant::now();
    client.allocate().unwrap();
    let round_trip = started.elapsed();

    client.release().unwrap();
    round_trip
}

fn print_hit_rates(metrics: &Snapshot) {
    for cache in CACHES {
        let lookups = |result| {
            let labels = [("cache", cache), ("result", result)];
            metrics.sum("cache_lookups_total", &labels)
        };
        let hits = lookups("hit");
        let misses = lookups("miss");

        let percentage = 100.0 * hits / (hits + misses);
        println!("{cache:17} {percentage:6.2}% hits ({misses} misses)");
    }
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times[times.len() / 2]
}
