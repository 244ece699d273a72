//! The choice between printing for a person and printing for a script.

use actrix_operator::MeshStatus;
use anyhow::Result;
use serde::Serialize;

use super::{outcome::Outcome, status, table, terminal::say};

/// The form in which a command prints its result.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    /// Tables and sentences, for a person.
    Text,
    /// One line of JSON, for a script.
    Json,
}

impl Format {
    /// Prints `result` as JSON, or as tables that are laid out from that JSON.
    pub(crate) fn show(self, result: &impl Serialize) -> Result<()> {
        let json = serde_json::to_value(result)?;
        match self {
            Self::Json => say!("{json}"),
            Self::Text => say!("{}", table::render(&json)),
        }
        Ok(())
    }

    /// Prints the answer of `status`, whose faults a person reads as paragraphs.
    pub(crate) fn show_status(self, mesh: &MeshStatus) -> Result<()> {
        match self {
            Self::Json => self.show(mesh)?,
            Self::Text => say!("{}", status::render(mesh)?),
        }
        Ok(())
    }

    /// Prints `outcome` for a script, or `sentence` for a person.
    pub(crate) fn report(self, outcome: &Outcome<'_>, sentence: &str) -> Result<()> {
        match self {
            Self::Json => self.show(outcome)?,
            Self::Text => say!("{sentence}"),
        }
        Ok(())
    }
}
