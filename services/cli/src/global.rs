//! The options that every command takes, and the settings that they lead to.

use std::{env, path::PathBuf};

use anyhow::{Result, ensure};

use crate::{
    data_dir::DataDir,
    output::{self, Format},
    settings::{self, Settings, Sources},
};

/// The options that may be given with any command.
#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub(crate) struct Global {
    /// Where `dev` keeps its data, and other commands find it [default: actrix-data]
    #[arg(long, global = true, env = "ACTRIX_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// A TOML file of settings
    #[arg(long, global = true, env = "ACTRIX_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// One setting, such as credential.ttl=10m; may be repeated
    #[arg(long, global = true, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
    /// Your name, for the audit log [default: your login name]
    #[arg(long, global = true, env = "ACTRIX_OPERATOR", value_name = "NAME")]
    operator: Option<String>,
    /// Do not ask before a destructive command
    #[arg(long, short, global = true)]
    yes: bool,
}

impl Global {
    /// Whether the command is to print for a person or for a script.
    pub(crate) fn format(&self) -> Format {
        if self.json {
            Format::Json
        } else {
            Format::Text
        }
    }

    /// Asks before a destructive step, unless `--yes` was given. It fails if the answer is no.
    pub(crate) fn confirm(&self, question: &str) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        output::confirm(question)
    }

    /// The data directory, which need not exist.
    pub(crate) fn data_dir(&self) -> DataDir {
        self.chosen_data_dir().unwrap_or_default()
    }

    /// The data directory, if the user named one.
    pub(crate) fn chosen_data_dir(&self) -> Option<DataDir> {
        self.data_dir.clone().map(DataDir::new)
    }

    /// The name for the audit log: `--operator`, or else the login name, or else nothing.
    pub(crate) fn operator_name(&self) -> String {
        if let Some(name) = &self.operator {
            return name.clone();
        }
        let login_name = env::var("USER").or_else(|_| env::var("LOGNAME"));
        login_name.unwrap_or_default()
    }

    /// What `--config`, the environment and `--set` give.
    pub(crate) fn sources(&self) -> Result<Sources, settings::Error> {
        Sources::gather(self.config.as_deref(), &self.set)
    }

    /// The settings from those sources alone, for a command that does not look for a `dev`.
    pub(crate) fn settings(&self) -> Result<Settings, settings::Error> {
        self.sources()?.resolve()
    }

    /// The settings for a command that talks to a mesh. See [`Self::target_settings_from`].
    pub(crate) fn target_settings(&self) -> Result<Settings> {
        self.target_settings_from(self.sources()?)
    }

    /// Resolves `sources` for a command that talks to a mesh.
    ///
    /// That mesh is the `dev` of the data directory, unless `sources` name another one and
    /// `--data-dir` was not given.
    pub(crate) fn target_settings_from(&self, sources: Sources) -> Result<Settings> {
        let data_dir = self.data_dir();
        let dev_settings = data_dir.settings_file();
        let names_another_mesh = sources.has("ais.address") || sources.has("public.signaling_url");

        let prefers_dev = self.data_dir.is_some() || !names_another_mesh;
        if prefers_dev && dev_settings.exists() {
            return Ok(sources.with_defaults_from(&dev_settings)?.resolve()?);
        }

        ensure!(
            names_another_mesh || sources.has("secrets.dir"),
            "no `dev` has run in {}; start one, pass its --data-dir, or set secrets.dir and \
             ais.address for a cluster",
            data_dir.path().display()
        );
        Ok(sources.resolve()?)
    }
}
