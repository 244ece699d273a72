//! Selecting and adding up the metric samples that replicas report.

use actrix_proto::mesh::Sample;

/// A set of samples, which can be narrowed by name and by label and then added up.
pub struct Samples<'a>(Vec<&'a Sample>);

impl<'a> Samples<'a> {
    /// The set of all of `samples`, which may come from several processes.
    pub fn new(samples: impl IntoIterator<Item = &'a Sample>) -> Self {
        Self(samples.into_iter().collect())
    }

    /// The samples called `name`, which is written without the prefix `actrix_`.
    pub fn named(&self, name: &str) -> Self {
        self.matching(|sample| sample.name == name)
    }

    /// The samples in which `label` has `value`.
    pub fn labelled(&self, label: &str, value: &str) -> Self {
        self.matching(|sample| sample.labels.get(label).is_some_and(|held| held == value))
    }

    /// The total of the values, which is 0 for an empty set.
    pub fn sum(&self) -> f64 {
        self.0.iter().map(|sample| sample.value).sum()
    }

    /// The total as a whole number, for samples that count things.
    pub fn whole_sum(&self) -> u64 {
        self.sum() as u64
    }

    /// Each sample of the set.
    pub(super) fn iter(&self) -> impl Iterator<Item = &'a Sample> {
        self.0.iter().copied()
    }

    fn matching(&self, is_wanted: impl Fn(&Sample) -> bool) -> Self {
        Self::new(self.iter().filter(|sample| is_wanted(sample)))
    }
}
