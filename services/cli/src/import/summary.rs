//! What `import-actrix` prints when it has finished.

use std::{
    fmt::{self, Display, Formatter},
    path::PathBuf,
};

use actrix_import::{Remark, Report, Tally};
use serde::Serialize;

use crate::output::printable;

/// The outcome of an import. `Display` writes it for a person.
#[derive(Serialize)]
pub(super) struct Summary {
    pub dry_run: bool,
    /// The store that was imported into: its directory, or "PostgreSQL".
    pub store: String,
    /// The directory of the secrets that the mesh must be started with.
    pub secrets_dir: PathBuf,
    #[serde(flatten)]
    pub report: Report,
    /// The text of the settings that are equivalent to actrix's configuration.
    pub settings: String,
    /// Where that text was written. A dry run does not write it.
    pub settings_file: Option<PathBuf>,
}

impl Display for Summary {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let report = &self.report;
        writeln!(
            out,
            "{:14}{:>9}{:>9}{:>11}",
            "", "NEW", "CHANGED", "UNCHANGED"
        )?;
        write_tally(out, "realms", report.realms)?;
        write_tally(out, "ACL rules", report.acl_rules)?;
        write_tally(out, "manufacturers", report.manufacturers)?;
        write_tally(out, "packages", report.packages)?;
        write_tally(out, "actors", report.actors)?;
        write_tally(out, "signing keys", report.signing_keys)?;
        write_tally(out, "secrets", report.secrets)?;

        write_remarks(out, "Left behind", &report.left_behind)?;
        write_remarks(out, "Notes", &report.notes)?;

        writeln!(out, "\nEquivalent settings:")?;
        for line in self.settings.lines().filter(|line| !line.starts_with('#')) {
            writeln!(out, "  {}", printable(line))?;
        }

        writeln!(out, "\nStore:   {}", self.store)?;
        writeln!(out, "Secrets: {}", self.secrets_dir.display())?;
        match &self.settings_file {
            Some(path) => write!(
                out,
                "\nImported. To use those settings, start the mesh with --config {}",
                path.display()
            ),
            None => write!(out, "\nThis was a dry run, so nothing was changed."),
        }
    }
}

fn write_tally(out: &mut Formatter<'_>, kind: &str, tally: Tally) -> fmt::Result {
    let Tally {
        new,
        changed,
        unchanged,
    } = tally;
    writeln!(out, "{kind:14}{new:>9}{changed:>9}{unchanged:>11}")
}

fn write_remarks(out: &mut Formatter<'_>, heading: &str, remarks: &[Remark]) -> fmt::Result {
    if !remarks.is_empty() {
        writeln!(out, "\n{heading}:")?;
    }
    for Remark { what, reason } in remarks {
        writeln!(out, "  {}: {}", printable(what), printable(reason))?;
    }
    Ok(())
}
