//! `bench`: the throughput and the latency of a mesh, as its actors would feel them.

use std::time::{Duration, Instant};

use actrix_client::{Actor, Generation, Identity, Registration};
use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};
use serde::Serialize;

use crate::{
    global::Global,
    output::{clear_progress, milliseconds, progress},
    pair::{Pair, unused_actor_type},
    public::{PublicOptions, Target},
    serving::raise_descriptor_limit,
};

/// How long a pair pauses after one of its requests has met a limit.
const OVER_LIMIT_PAUSE: Duration = Duration::from_millis(10);

const SETUP_ADVICE: &str =
    "cannot set the actors up; for a load test, start the mesh with limits.rate=off";
const OVER_LIMIT_NOTE: &str =
    "Some requests met a limit, so these figures show the limits; limits.rate=off lifts them.";

/// The arguments of `bench`.
#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    public: PublicOptions,
    /// How many idle actors to connect first
    #[arg(long, default_value_t = 1000)]
    actors: usize,
    /// How many pairs of busy actors work at once
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..))]
    pairs: u16,
    /// How long to measure each operation for
    #[arg(long, default_value = "3s", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// Use the sealed generation (actr 0.1)
    #[arg(long)]
    sealed: bool,
}

/// What was observed while one operation was repeated.
#[derive(Default)]
struct Observations {
    /// How long each successful request took.
    latencies: Vec<Duration>,
    /// How many requests were refused by a limit.
    over_limit: usize,
}

/// The result for one operation, which is one row of the output.
#[derive(Serialize)]
struct Figures {
    operation: &'static str,
    /// The rate of successful requests.
    per_second: u64,
    /// The median latency, or `None` if no request succeeded.
    p50_ms: Option<f64>,
    /// The latency that 99% of the requests stayed under, or `None` if no request succeeded.
    p99_ms: Option<f64>,
    /// How many requests were refused by a limit.
    over_limit: usize,
}

impl Observations {
    fn is_empty(&self) -> bool {
        self.latencies.is_empty() && self.over_limit == 0
    }

    /// Sums up observations of `operation` that took `elapsed` in all.
    fn into_figures(mut self, operation: &'static str, elapsed: Duration) -> Figures {
        self.latencies.sort_unstable();
        let count = self.latencies.len();
        let percentile = |percent: usize| {
            let latency = self.latencies.get(count * percent / 100)?;
            Some(milliseconds(*latency, 2))
        };

        Figures {
            operation,
            per_second: (count as f64 / elapsed.as_secs_f64()).round() as u64,
            p50_ms: percentile(50),
            p99_ms: percentile(99),
            over_limit: self.over_limit,
        }
    }
}

/// Connects the idle actors, measures each operation with the busy pairs, and prints the figures.
pub(crate) async fn run(arguments: Arguments, global: &Global) -> Result<()> {
    raise_descriptor_limit();
    let target = arguments.public.target(global)?;
    let generation = if arguments.sealed {
        Generation::Sealed
    } else {
        Generation::Signed
    };

    let idle_type = unused_actor_type(generation, "idle");
    let registration = Registration::new(target.realm, &idle_type, &target.realm_secret)?;
    let idle = IdleActors::connect(&target, &registration, &arguments)
        .await
        .context(SETUP_ADVICE)?;
    let mut results = vec![idle.figures];

    let registrations = (0..arguments.pairs).map(|_| Pair::register(&target, generation));
    let mut load = Load {
        pairs: try_join_all(registrations).await.context(SETUP_ADVICE)?,
        duration: arguments.duration,
    };

    let renew = async |pair: &mut Pair| {
        pair.caller.renew().await?;
        Ok(())
    };
    let exchange = Pair::exchange_signals;
    results.push(load.measure("ping", Pair::ping).await?);
    results.push(load.measure("route", Pair::route).await?);
    results.push(load.measure("relay there and back", exchange).await?);
    results.push(load.measure("renew", renew).await?);

    // Only the signed generation can register without opening a connection.
    if generation == Generation::Signed {
        let register = async |_: &mut Pair| {
            Identity::register(&target.mesh, &registration).await?;
            Ok(())
        };
        results.push(load.measure("register", register).await?);
    }

    clear_progress();
    if results.iter().any(|figures| figures.over_limit > 0) {
        eprintln!("{OVER_LIMIT_NOTE}");
    }
    global.format().show(&results)
}

/// Actors that only stay connected, so that the operations are measured on a populated mesh.
struct IdleActors {
    /// Each stays connected until it is dropped.
    _actors: Vec<Actor>,
    /// How fast they registered and connected.
    figures: Figures,
}

impl IdleActors {
    /// Connects `--actors` actors, as many at a time as there are `--pairs`.
    async fn connect(
        target: &Target,
        registration: &Registration,
        arguments: &Arguments,
    ) -> Result<Self> {
        let count = arguments.actors;
        let connect_one = async |number: usize| {
            progress(&format!("connecting actor {number} of {count}"));
            let asked_at = Instant::now();
            let actor = Actor::start(&target.mesh, registration).await?;
            anyhow::Ok((actor, asked_at.elapsed()))
        };

        let started_at = Instant::now();
        let mut connecting = stream::iter(1..=count)
            .map(connect_one)
            .buffer_unordered(arguments.pairs.into());
        let mut actors = Vec::new();
        let mut observed = Observations::default();
        while let Some((actor, latency)) = connecting.try_next().await? {
            actors.push(actor);
            observed.latencies.push(latency);
        }

        Ok(Self {
            _actors: actors,
            figures: observed.into_figures("register and connect", started_at.elapsed()),
        })
    }
}

/// The busy pairs, which all repeat one operation at a time.
struct Load {
    pairs: Vec<Pair>,
    /// How long each operation is repeated for.
    duration: Duration,
}

impl Load {
    /// Has every pair repeat `operation` side by side, and sums up what they observed.
    async fn measure(
        &mut self,
        name: &'static str,
        operation: impl AsyncFn(&mut Pair) -> Result<()>,
    ) -> Result<Figures> {
        progress(&format!("measuring: {name}"));
        let started_at = Instant::now();
        let duration = self.duration;
        let runs = self
            .pairs
            .iter_mut()
            .map(|pair| repeat(pair, &operation, started_at, duration));
        let observed_by_pair = try_join_all(runs)
            .await
            .with_context(|| format!("{name} failed"))?;

        let mut total = Observations::default();
        for observed in observed_by_pair {
            total.latencies.extend(observed.latencies);
            total.over_limit += observed.over_limit;
        }
        Ok(total.into_figures(name, started_at.elapsed()))
    }
}

/// Repeats `operation` as fast as it is answered, with heartbeats in between as they fall due.
///
/// It goes on past `duration` until it has had at least one answer.
async fn repeat(
    pair: &mut Pair,
    operation: &impl AsyncFn(&mut Pair) -> Result<()>,
    started_at: Instant,
    duration: Duration,
) -> Result<Observations> {
    let mut observed = Observations::default();
    let mut next_heartbeat = started_at;

    while started_at.elapsed() < duration || observed.is_empty() {
        let asked_at = Instant::now();
        let heartbeat_is_due = asked_at >= next_heartbeat;
        let outcome = if heartbeat_is_due {
            pair.heartbeat().await
        } else {
            operation(pair).await
        };

        match outcome {
            Ok(()) if heartbeat_is_due => {
                next_heartbeat = Instant::now() + pair.caller.identity().heartbeat;
            }
            Ok(()) => observed.latencies.push(asked_at.elapsed()),
            Err(error) if is_over_limit(&error) => {
                observed.over_limit += 1;
                tokio::time::sleep(OVER_LIMIT_PAUSE).await;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(observed)
}

/// Whether the mesh refused a request because of a rate limit (429) or its own load (503).
fn is_over_limit(error: &anyhow::Error) -> bool {
    let client_error = error.downcast_ref::<actrix_client::Error>();
    client_error.is_some_and(|error| matches!(error.code(), Some(429 | 503)))
}
