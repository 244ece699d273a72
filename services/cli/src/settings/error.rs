//! The error of an unusable configuration.

/// A mistake in the settings, as one sentence. The process exits with a code of its own for these.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Error(String);

impl Error {
    pub(super) fn new(problem: impl ToString) -> Self {
        Self(problem.to_string())
    }
}
