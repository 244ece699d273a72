//! Reads a service's metrics as Prometheus does: from the text at `/metrics`.

use crate::web::get;

/// The name of each of the mesh's metrics starts with this.
const NAME_PREFIX: &str = "actrix_";

/// Fetches the metrics from a process's ops port. A process that does not answer has none.
pub async fn metrics(ops_url: &str) -> Snapshot {
    match get(&format!("{ops_url}/metrics")).await {
        Ok(reply) => Snapshot::parse(&reply.body),
        Err(_) => Snapshot::default(),
    }
}

/// The values that the mesh's metrics had at one moment.
#[derive(Debug, Default)]
pub struct Snapshot {
    samples: Vec<Sample>,
}

impl Snapshot {
    /// Parses the Prometheus text format. The texts of several processes may be joined first.
    pub fn parse(text: &str) -> Self {
        Self {
            samples: text.lines().filter_map(Sample::parse).collect(),
        }
    }

    /// The total of the series that have this name, without `actrix_`, and all of these labels.
    ///
    /// Each label is a name and a value. The total is zero if no series matches.
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let wanted_labels: Vec<String> = labels
            .iter()
            .map(|(label, value)| format!("{label}=\"{value}\""))
            .collect();

        let mut total = 0.0;
        for sample in &self.samples {
            if sample.name == name && sample.has_labels(&wanted_labels) {
                total += sample.value;
            }
        }
        total
    }
}

/// One line of the text, such as `actrix_cache_lookups_total{cache="keys",result="hit"} 7`.
#[derive(Debug)]
struct Sample {
    /// The metric's name, without [`NAME_PREFIX`].
    name: String,
    /// Each label as it is written: `name="value"`.
    labels: Vec<String>,
    value: f64,
}

impl Sample {
    /// Parses one line. A comment, or a metric that is not the mesh's, gives `None`.
    fn parse(line: &str) -> Option<Self> {
        let line = line.strip_prefix(NAME_PREFIX)?;
        let (series, value) = line.rsplit_once(' ')?;

        let series = series.trim_end_matches('}');
        let (name, labels) = series.split_once('{').unwrap_or((series, ""));

        Some(Self {
            name: name.to_owned(),
            labels: labels.split_terminator(',').map(String::from).collect(),
            value: value.parse().ok()?,
        })
    }

    fn has_labels(&self, wanted: &[String]) -> bool {
        wanted.iter().all(|label| self.labels.contains(label))
    }
}
