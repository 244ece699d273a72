//! The two classes of failure: those that may pass, and those that need an operator.

use std::fmt::Display;

use actrix_identity::Outage;

/// A failure of the store, classed by what can be done about it.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The caller may retry, here or at another replica. The connection was lost or timed out, a
    /// lock was held, transactions conflicted, or the server is a read-only standby, is shutting
    /// down or has too many connections.
    #[error("the database is unavailable: {0}")]
    Temporary(String),
    /// Retrying will not help. A setting is wrong, a permission or a table is missing, the file is
    /// corrupt, the disk is full, a constraint was violated, or a row cannot be decoded.
    #[error("{0}")]
    NeedsOperator(String),
}

impl Error {
    /// The cause to give a caller whose request failed with this error.
    pub fn outage(&self) -> Outage {
        match self {
            Self::Temporary(_) => Outage::DatabaseUnavailable,
            Self::NeedsOperator(_) => Outage::DatabaseNeedsOperator,
        }
    }

    /// A failure that may pass.
    pub(crate) fn temporary(problem: impl Display) -> Self {
        Self::Temporary(problem.to_string())
    }

    /// A statement that will fail in the same way until an operator acts.
    pub(crate) fn failed_statement(problem: impl Display) -> Self {
        Self::NeedsOperator(format!("the database needs an operator: {problem}"))
    }

    /// A setting, such as `store.url`, that cannot be used. It may hold a password, so `problem`
    /// must not repeat it.
    pub(crate) fn invalid_setting(setting: &str, problem: impl Display) -> Self {
        Self::NeedsOperator(format!("{setting}: {problem}"))
    }
}
