//! The process's one registry of Prometheus metrics.
//!
//! Label values are `&'static str`, so that no actor, realm or address can ever become one. The
//! number of series therefore does not grow with use.

use std::sync::LazyLock;

use parking_lot::Mutex;
pub use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use prometheus_client::{
    encoding::{
        prometheus_protobuf::{self, prometheus_data_model as model},
        text,
    },
    metrics::{
        family::Family,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Metric, Registry},
};

/// The `N` labels of one series, each as a name and a value.
pub type Labels<const N: usize> = [(&'static str, &'static str); N];
/// A counter for each combination of `N` labels.
pub type Counters<const N: usize> = Family<Labels<N>, Counter>;
/// A gauge for each combination of `N` labels.
pub type Gauges<const N: usize> = Family<Labels<N>, Gauge>;
/// A histogram of seconds for each combination of `N` labels.
pub type Durations<const N: usize> = Family<Labels<N>, Histogram>;

/// What Prometheus sees in front of the name of every metric.
const NAME_PREFIX: &str = "actrix_";

static REGISTRY: LazyLock<Mutex<Registry>> = LazyLock::new(Mutex::default);

/// Adds a metric named `actrix_<name>`, and returns the handle that updates it.
///
/// Call this once for each name, from the initialiser of a `static`.
pub fn register<M: Metric + Clone + Default>(name: &str, help: &str) -> M {
    add_to_registry(name, help, M::default())
}

/// Adds histograms of seconds, in the way that [`register`] adds other metrics.
pub fn register_durations<const N: usize>(name: &str, help: &str) -> Durations<N> {
    let histograms = Durations::new_with_constructor(duration_histogram);
    add_to_registry(name, help, histograms)
}

/// A histogram of 16 buckets, whose bounds double from 0.25 ms to about 8 s.
fn duration_histogram() -> Histogram {
    Histogram::new(exponential_buckets(0.00025, 2.0, 16))
}

fn add_to_registry<M: Metric + Clone>(name: &str, help: &str, metric: M) -> M {
    let full_name = format!("{NAME_PREFIX}{name}");
    REGISTRY.lock().register(full_name, help, metric.clone());
    metric
}

/// Writes every metric in the OpenMetrics text format, for Prometheus to scrape.
pub fn render() -> String {
    let mut rendered = String::new();
    // Writing to a string cannot fail.
    _ = text::encode(&mut rendered, &REGISTRY.lock());
    rendered
}

/// The current value of one series.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// The name in the text format, without `actrix_`: `grpc_calls_total`, for example.
    pub name: String,
    pub labels: Vec<Label>,
    pub value: f64,
}

/// One label of a [`Sample`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub name: String,
    pub value: String,
}

/// Reads the current value of every series, for a program that would otherwise parse [`render`].
///
/// A histogram gives the samples `<name>_sum` and `<name>_count`. Its buckets are left out.
pub fn samples() -> Vec<Sample> {
    // The registry shows its values only to an encoder, and this encoder yields structs. It fails
    // only if a label cannot be written to a string, which cannot happen.
    let families = prometheus_protobuf::encode(&REGISTRY.lock()).unwrap_or_default();

    let mut samples = Vec::new();
    for family in &families {
        // The name of a counter already ends in `_total`.
        let name = family
            .name
            .strip_prefix(NAME_PREFIX)
            .unwrap_or(&family.name);
        for series in &family.metric {
            add_samples_of(name, series, &mut samples);
        }
    }
    samples
}

/// Appends the samples of one series of the metric `name`.
fn add_samples_of(name: &str, series: &model::Metric, samples: &mut Vec<Sample>) {
    let mut add = |suffix: &str, value: f64| {
        samples.push(Sample {
            name: format!("{name}{suffix}"),
            labels: labels_of(series),
            value,
        });
    };

    if let Some(counter) = &series.counter {
        add("", counter.value);
    }
    if let Some(gauge) = &series.gauge {
        add("", gauge.value);
    }
    if let Some(histogram) = &series.histogram {
        add("_sum", histogram.sample_sum);
        add("_count", histogram.sample_count as f64);
    }
}

fn labels_of(series: &model::Metric) -> Vec<Label> {
    let mut labels = Vec::new();
    for pair in &series.label {
        labels.push(Label {
            name: pair.name.clone(),
            value: pair.value.clone(),
        });
    }
    labels
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The one sample with this name. Tests share the registry, so each uses names of its own.
    fn sample_named(name: &str) -> Sample {
        let mut found = samples();
        found.retain(|sample| sample.name == name);
        assert_eq!(found.len(), 1, "{name}");
        found.remove(0)
    }

    #[test]
    fn a_counter_has_the_same_name_labels_and_value_as_in_the_text() {
        let calls: Counters<1> = register("test_calls", "Calls");
        calls.get_or_create(&[("outcome", "ok")]).inc_by(3);

        let expected = Sample {
            name: "test_calls_total".into(),
            labels: vec![Label {
                name: "outcome".into(),
                value: "ok".into(),
            }],
            value: 3.0,
        };
        assert_eq!(sample_named("test_calls_total"), expected);
        assert!(render().contains("\nactrix_test_calls_total{outcome=\"ok\"} 3\n"));
    }

    #[test]
    fn a_gauge_is_sampled_under_its_plain_name() {
        let level: Gauge = register("test_level", "Level");
        level.set(-2);

        let sample = sample_named("test_level");
        assert_eq!(sample.value, -2.0);
        assert!(sample.labels.is_empty());
    }

    #[test]
    fn a_histogram_gives_its_sum_and_its_count() {
        let waits: Durations<1> = register_durations("test_wait_seconds", "Waits");
        for seconds in [0.25, 0.5] {
            waits.get_or_create(&[("side", "client")]).observe(seconds);
        }

        assert_eq!(sample_named("test_wait_seconds_sum").value, 0.75);
        assert_eq!(sample_named("test_wait_seconds_count").value, 2.0);
    }
}
