//! `config`: checking and printing the settings.

use anyhow::Result;

use crate::{
    global::Global,
    output::{Format, Outcome, printable, say},
    settings::{self, Settings},
};

/// The subcommands of `config`.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Say whether the settings are usable
    Check,
    /// Print the effective settings as TOML, with secrets hidden
    Show,
    /// Print every setting with its default and meaning, as Markdown
    Reference,
}

pub(crate) fn run(command: Command, global: &Global) -> Result<()> {
    let format = global.format();
    match command {
        Command::Check => {
            settings_with_warnings(global)?;
            format.report(&Outcome::Usable(true), "The settings are usable.")?;
        }
        Command::Show => {
            let table = settings::to_toml(&settings_with_warnings(global)?);
            match format {
                Format::Json => say!("{}", serde_json::to_string(&table)?),
                Format::Text => say!("{}", table.to_string().trim_end()),
            }
        }
        Command::Reference => say!("{}", settings::reference()),
    }
    Ok(())
}

/// Resolves the settings, and prints the warnings about them to standard error.
fn settings_with_warnings(global: &Global) -> Result<Settings> {
    let settings = global.settings()?;
    for warning in &settings.warnings {
        eprintln!("warning: {}", printable(warning));
    }
    Ok(settings)
}
