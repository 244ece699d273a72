//! What services keep close at hand, so that no message waits for another process.

mod follow;
mod keys;
mod shared;
mod standing;

use std::sync::LazyLock;

use actrix_telemetry::metrics::{self, Counter, Counters};
pub use keys::{KeyCache, cache_secret};
pub use shared::{Redis, RedisLocation};
pub use standing::StandingCache;

static LOOKUPS: LazyLock<Counters<2>> =
    LazyLock::new(|| metrics::register("cache_lookups", "Cache look-ups"));

/// The counters of one cache.
#[derive(Clone)]
pub struct Lookups {
    pub hits: Counter,
    pub misses: Counter,
}

impl Lookups {
    pub fn of(cache: &'static str) -> Self {
        let counter = |result| {
            LOOKUPS
                .get_or_create(&[("cache", cache), ("result", result)])
                .clone()
        };
        Self {
            hits: counter("hit"),
            misses: counter("miss"),
        }
    }
}
