//! `actrix-mesh`: every service, and every command that operates them.

mod bench;
mod cap;
mod check;
mod dev;
mod kubernetes;
mod operate;
mod output;
mod process;
mod secrets;
mod services;
mod settings;
mod storage;

use std::{path::PathBuf, process::ExitCode};

use actrix_rpc::Party;
use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand, ValueEnum};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use crate::{
    output::{report, say},
    settings::{Settings, Sources},
};

/// The system allocator fragments under many small connections, and is slower across threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// As for a mistake on the command line.
const BAD_CONFIGURATION: u8 = 2;

/// A replicated backend for Actor-RTC applications: identities, keys, signaling and TURN
#[derive(Parser)]
#[command(
    name = "actrix-mesh",
    version,
    after_help = "Start here:\n  actrix-mesh dev      runs a whole mesh on this machine\n  actrix-mesh check    tries every flow against it"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
struct Global {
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
    /// Your name, for the audit log [default: the user's]
    #[arg(long, global = true, env = "ACTRIX_OPERATOR", value_name = "NAME")]
    operator: Option<String>,
    /// Do not ask before a destructive command
    #[arg(long, short, global = true)]
    yes: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run every service in one process, with nothing else installed
    #[command(
        after_help = "Examples:\n  actrix-mesh dev\n  actrix-mesh dev --listen 127.0.0.1:0 --json"
    )]
    Dev(dev::Arguments),
    /// Run one service
    #[command(
        after_help = "Example:\n  actrix-mesh serve ks --set secrets.dir=/etc/actrix --set store.url=postgres://db/actrix"
    )]
    Serve {
        #[arg(ignore_case = true)]
        service: Service,
    },
    /// Walk every flow against a running mesh
    #[command(
        after_help = "Examples:\n  actrix-mesh check\n  ACTRIX_REALM_SECRET=... actrix-mesh check --signaling-url wss://mesh.example.com/signaling/ws --realm 7"
    )]
    Check(check::Arguments),
    #[command(flatten)]
    Operate(actrix_operator::Command),
    /// Stream one actor's signaling events, without payloads
    #[command(after_help = "Example:\n  actrix-mesh tap acme:echo:1.0.0")]
    Tap {
        /// An actor's id, or a type for one of its connected instances
        actor: String,
    },
    /// Load a mesh, to see what it can carry
    #[command(after_help = "Example:\n  actrix-mesh bench --actors 1000 --duration 10s")]
    Bench(bench::Arguments),
    /// Make, inspect and verify capability tokens
    #[command(subcommand, after_help = cap::EXAMPLES)]
    Cap(cap::Command),
    /// Check or show the settings
    #[command(
        subcommand,
        after_help = "Example:\n  actrix-mesh config show --config mesh.toml"
    )]
    Config(ConfigCommand),
    /// Make and change the mesh's own secrets
    #[command(
        subcommand,
        after_help = "Examples:\n  actrix-mesh secrets init --tls --set secrets.dir=/etc/actrix\n  actrix-mesh secrets rotate keys-at-rest"
    )]
    Secrets(secrets::Command),
    #[command(flatten)]
    Storage(storage::Command),
    /// Print the header that one internal gRPC call needs
    #[command(
        after_help = "Example:\n  grpcurl -plaintext -H \"$(actrix-mesh credential actrix.v1.Keys/List)\" 127.0.0.1:50051 actrix.v1.Keys/List"
    )]
    Credential(operate::CredentialArguments),
    /// Print a link that logs in to the console
    #[command(after_help = "Example:\n  actrix-mesh console-link --json")]
    ConsoleLink,
    /// Do nothing until stopped, so that a container stays up for `kubectl exec`
    #[command(after_help = "Example, as a container's command:\n  actrix-mesh idle")]
    Idle,
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(actrix-mesh completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, ValueEnum)]
enum Service {
    Ks,
    Ais,
    Signaling,
    Turn,
    Console,
}

#[derive(Subcommand)]
enum ConfigCommand {
    /// Say whether the settings are usable
    Check,
    /// Print the effective settings as TOML, with secrets hidden
    Show,
    /// Print every setting with its default and meaning, as Markdown
    Reference,
}

impl Global {
    fn data_dir(&self) -> PathBuf {
        self.data_dir
            .clone()
            .unwrap_or_else(|| "actrix-data".into())
    }

    fn operator_name(&self) -> String {
        let user = || {
            ["USER", "LOGNAME"]
                .into_iter()
                .find_map(|variable| std::env::var(variable).ok())
        };
        self.operator.clone().or_else(user).unwrap_or_default()
    }

    /// The file, the environment and `--set`.
    fn sources(&self) -> Result<Sources, settings::Error> {
        Sources::gather(self.config.as_deref(), &self.set)
    }

    /// For a command that talks to a mesh: a `dev` in the data directory, unless the settings name another.
    fn target(&self, sources: Sources) -> Result<Settings> {
        let (found, elsewhere) = (
            self.data_dir().join(dev::SETTINGS_FILE),
            ["ais.address", "public.signaling_url"]
                .iter()
                .any(|key| sources.has(key)),
        );
        if found.exists() && (self.data_dir.is_some() || !elsewhere) {
            return Ok(sources.over_file(&found)?.resolve()?);
        }
        let directory = self.data_dir();
        anyhow::ensure!(
            elsewhere || sources.has("secrets.dir"),
            "no `dev` has run in {}; start one, pass its --data-dir, or set secrets.dir and ais.address for a cluster",
            directory.display()
        );
        Ok(sources.resolve()?)
    }
}

fn main() -> ExitCode {
    let Cli { command, global } = Cli::parse();
    let outcome = tokio::runtime::Runtime::new()
        .map_err(Into::into)
        .and_then(|runtime| {
            let outcome = runtime.block_on(run(command, &global));
            // The drain has had its deadline; a stuck DNS look-up must not add to it.
            runtime.shutdown_background();
            outcome
        });
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {}", output::plain(&format!("{error:#}")));
        if error.is::<settings::Error>() {
            BAD_CONFIGURATION.into()
        } else {
            ExitCode::FAILURE
        }
    })
}

async fn run(command: Command, global: &Global) -> Result<ExitCode> {
    let target = || global.target(global.sources()?);
    match command {
        Command::Dev(arguments) => dev::run(arguments, global).await?,
        Command::Serve { service } => {
            let party = match service {
                Service::Ks => Party::Ks,
                Service::Ais => Party::Ais,
                Service::Signaling => Party::Signaling,
                Service::Turn => Party::Turn,
                Service::Console => Party::Console,
            };
            process::serve(party, global.sources()?.resolve()?).await?;
        }
        Command::Check(arguments) => return check::run(arguments, global).await,
        Command::Operate(command) => return operate::run(command, &target()?, global).await,
        Command::Tap { actor } => operate::tap(&actor, &target()?, global).await?,
        Command::Bench(arguments) => bench::run(arguments, global).await?,
        Command::Cap(command) => cap::run(command, global).await?,
        Command::Config(ConfigCommand::Check) => {
            global.sources()?.resolve()?;
            report(
                global.json,
                json!({ "usable": true }),
                "The settings are usable.",
            );
        }
        Command::Config(ConfigCommand::Show) if global.json => {
            say!(
                "{}",
                serde_json::to_string(&global.sources()?.resolve()?.to_table())?
            )
        }
        Command::Config(ConfigCommand::Show) => {
            say!(
                "{}",
                global
                    .sources()?
                    .resolve()?
                    .to_table()
                    .to_string()
                    .trim_end()
            )
        }
        Command::Config(ConfigCommand::Reference) => say!("{}", settings::reference()),
        Command::Secrets(command) => secrets::run(command, global).await?,
        Command::Storage(command) => storage::run(command, global).await?,
        Command::Credential(arguments) => operate::credential(&arguments, &target()?, global.json)?,
        Command::ConsoleLink => {
            let link = operate::console_link(&target()?)?;
            report(global.json, json!({ "link": link }), &link);
        }
        Command::Idle => _ = signal(SignalKind::terminate())?.recv().await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "actrix-mesh", &mut script);
            say!("{}", String::from_utf8_lossy(&script));
        }
    }
    Ok(ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example_in_its_help() {
        for command in Cli::command().get_subcommands() {
            let examples = command
                .get_after_help()
                .map(ToString::to_string)
                .unwrap_or_default();
            assert!(
                examples.contains(&format!("actrix-mesh {}", command.get_name())),
                "{}",
                command.get_name()
            );
        }
    }
}
