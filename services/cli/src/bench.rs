//! `bench`: what a mesh carries, as its actors would feel it.

use std::time::{Duration, Instant};

use actrix_client::{Actor, Generation, Identity, Registration, proto::actr::Ping};
use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};
use serde_json::{Value, json};

use crate::{
    Global,
    check::{Pair, Public, fresh_type},
    output::{progress, show},
    process::raise_descriptor_limit,
};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    public: Public,
    /// How many idle actors to connect first
    #[arg(long, default_value_t = 1000)]
    actors: usize,
    /// How many busy pairs work at once
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..))]
    pairs: u16,
    /// For each operation
    #[arg(long, default_value = "3s", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// Use the sealed generation (actr 0.1)
    #[arg(long)]
    sealed: bool,
}

fn summary(operation: &str, mut latencies: Vec<Duration>, refused: usize, took: Duration) -> Value {
    latencies.sort_unstable();
    let percentile = |share: usize| {
        latencies
            .get(latencies.len() * share / 100)
            .map(|latency| (latency.as_secs_f64() * 1e5).round() / 100.0)
    };
    let per_second = (latencies.len() as f64 / took.as_secs_f64()).round() as u64;
    json!({ "operation": operation, "per_second": per_second, "p50_ms": percentile(50), "p99_ms": percentile(99), "over_limit": refused })
}

fn is_over_limit(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<actrix_client::Error>()
        .is_some_and(|error| matches!(error.code(), Some(429 | 503)))
}

/// Each pair repeats the operation as fast as it is answered, and goes past the time until it has had one answer.
async fn measure(
    name: &str,
    pairs: &mut [Pair],
    duration: Duration,
    operation: impl AsyncFn(&mut Pair) -> Result<()>,
) -> Result<Value> {
    progress(&format!("measuring: {name}"));
    let started = Instant::now();
    let repeat = async |pair: &mut Pair| {
        let (mut latencies, mut refused, mut next_heartbeat) = (Vec::new(), 0, started);
        while started.elapsed() < duration || latencies.len() + refused == 0 {
            let asked = Instant::now();
            let outcome = if asked >= next_heartbeat {
                pair.heartbeat()
                    .await
                    .map(|()| next_heartbeat = Instant::now() + pair.caller.identity().heartbeat)
            } else {
                operation(pair)
                    .await
                    .map(|()| latencies.push(asked.elapsed()))
            };
            match outcome {
                Ok(()) => {}
                Err(error) if is_over_limit(&error) => {
                    refused += 1;
                    tokio::time::sleep(Duration::from_millis(10)).await;
                }
                Err(error) => return Err(error.context(format!("{name} failed"))),
            }
        }
        Ok((latencies, refused))
    };
    let (latencies, refused): (Vec<_>, Vec<_>) = try_join_all(pairs.iter_mut().map(repeat))
        .await?
        .into_iter()
        .unzip();
    Ok(summary(
        name,
        latencies.concat(),
        refused.iter().sum(),
        started.elapsed(),
    ))
}

pub(crate) async fn run(arguments: Arguments, global: &Global) -> Result<()> {
    raise_descriptor_limit();
    let ((_, mesh, secret), realm) = (arguments.public.reach(global)?, arguments.public.realm);
    let generation = if arguments.sealed {
        Generation::Sealed
    } else {
        Generation::Signed
    };
    let idle = Registration::new(realm, &fresh_type(generation, "idle"), &secret)?;
    let advice = "cannot set the actors up; for a load test, start the mesh with limits.rate=off";

    let connect = async |number: usize| {
        progress(&format!(
            "connecting actor {} of {}",
            number + 1,
            arguments.actors
        ));
        let asked = Instant::now();
        Actor::start(&mesh, &idle)
            .await
            .map(|actor| (actor, asked.elapsed()))
    };
    let started = Instant::now();
    let connecting = stream::iter(0..arguments.actors)
        .map(connect)
        .buffer_unordered(arguments.pairs.into());
    let (_idle, latencies): (Vec<_>, Vec<_>) = connecting.try_collect().await.context(advice)?;
    let mut results = vec![summary(
        "register and connect",
        latencies,
        0,
        started.elapsed(),
    )];

    let pairs = &mut try_join_all(
        (0..arguments.pairs).map(|_| Pair::register(&mesh, generation, realm, &secret)),
    )
    .await
    .context(advice)?;
    let duration = arguments.duration;
    results.push(
        measure("ping", pairs, duration, async |pair| {
            Ok(pair.caller.ping(Ping::default()).await.map(drop)?)
        })
        .await?,
    );
    results.push(measure("route", pairs, duration, Pair::route).await?);
    results.push(measure("relay there and back", pairs, duration, Pair::exchange).await?);
    results.push(
        measure("renew", pairs, duration, async |pair| {
            Ok(pair.caller.renew().await?)
        })
        .await?,
    );
    if generation == Generation::Signed {
        results.push(
            measure("register", pairs, duration, async |_| {
                Ok(Identity::register(&mesh, &idle).await.map(drop)?)
            })
            .await?,
        );
    }
    progress("");
    if results.iter().any(|result| result["over_limit"] != 0) {
        eprintln!(
            "Some requests met a limit, so these figures show the limits; limits.rate=off lifts them."
        );
    }
    show(&results.into(), global.json);
    Ok(())
}
