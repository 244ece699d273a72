//! The process's Prometheus registry.
//!
//! Label values are `&'static str` so that no actor, realm or address can ever become one: the number of series
//! does not grow with use.

use std::sync::LazyLock;

use parking_lot::Mutex;
use prometheus_client::metrics::histogram::Histogram;
pub use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use prometheus_client::{
    metrics::{family::Family, histogram::exponential_buckets},
    registry::{Metric, Registry},
};

pub type Labels<const N: usize> = [(&'static str, &'static str); N];
pub type Counters<const N: usize> = Family<Labels<N>, Counter>;
pub type Gauges<const N: usize> = Family<Labels<N>, Gauge>;
pub type Durations<const N: usize> = Family<Labels<N>, Histogram>;

static REGISTRY: LazyLock<Mutex<Registry>> =
    LazyLock::new(|| Mutex::new(Registry::with_prefix("actrix")));

/// Adds a metric named `actrix_<name>`. Call it once per name, from a `static`.
pub fn register<M: Metric + Clone + Default>(name: &str, help: &str) -> M {
    add(name, help, M::default())
}

/// Adds histograms of seconds, from 0.25 ms to 8 s.
pub fn register_durations<const N: usize>(name: &str, help: &str) -> Durations<N> {
    add(
        name,
        help,
        Durations::new_with_constructor(|| Histogram::new(exponential_buckets(0.00025, 2.0, 16))),
    )
}

fn add<M: Metric + Clone>(name: &str, help: &str, metric: M) -> M {
    REGISTRY.lock().register(name, help, metric.clone());
    metric
}

/// Every metric, in the OpenMetrics text format.
pub fn render() -> String {
    let mut text = String::new();
    // Writing to a string cannot fail.
    _ = prometheus_client::encoding::text::encode(&mut text, &REGISTRY.lock());
    text
}

/// What [`render`] wrote, read back; the text of several processes may be joined.
pub struct Snapshot(Vec<(String, f64)>);

impl Snapshot {
    pub fn parse(text: &str) -> Self {
        let sample = |line: &str| {
            line.strip_prefix("actrix_")?
                .rsplit_once(' ')
                .and_then(|(series, value)| Some((series.to_owned(), value.parse().ok()?)))
        };
        Self(text.lines().filter_map(sample).collect())
    }

    /// The total of the series of this name, without `actrix_`, that have all these labels.
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let wanted: Vec<_> = labels
            .iter()
            .map(|(label, value)| format!("{label}=\"{value}\""))
            .collect();
        let matches = |series: &str| {
            let (own, held) = series
                .trim_end_matches('}')
                .split_once('{')
                .unwrap_or((series, ""));
            own == name
                && wanted
                    .iter()
                    .all(|label| held.split(',').any(|held| held == label))
        };
        self.0
            .iter()
            .filter(|(series, _)| matches(series))
            .fold(0.0, |sum, (_, value)| sum + value)
    }
}
