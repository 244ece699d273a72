//! The metric that counts the hits and misses of every cache.

use std::sync::LazyLock;

use actrix_telemetry::metrics::{self, Counter, Counters};

/// Look-ups, by cache and result.
static LOOKUPS: LazyLock<Counters<2>> =
    LazyLock::new(|| metrics::register("cache_lookups", "Cache look-ups"));

/// The counters of one cache.
#[derive(Clone)]
pub struct Lookups {
    pub hits: Counter,
    pub misses: Counter,
}

impl Lookups {
    /// The counters whose `cache` label has this value.
    pub fn of(cache: &'static str) -> Self {
        Self {
            hits: counter(cache, "hit"),
            misses: counter(cache, "miss"),
        }
    }
}

fn counter(cache: &'static str, result: &'static str) -> Counter {
    let labels = [("cache", cache), ("result", result)];
    LOOKUPS.get_or_create(&labels).clone()
}
