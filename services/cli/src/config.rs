//! `config`: checking and printing the settings.

use anyhow::Result;
use serde_json::json;

use crate::{
    global::Global,
    output::{Format, say},
    settings,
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
            global.settings()?;
            format.report(json!({ "usable": true }), "The settings are usable.");
        }
        Command::Show => {
            let table = settings::to_toml(&global.settings()?);
            match format {
                Format::Json => say!("{}", serde_json::to_string(&table)?),
                Format::Text => say!("{}", table.to_string().trim_end()),
            }
        }
        Command::Reference => say!("{}", settings::reference()),
    }
    Ok(())
}
