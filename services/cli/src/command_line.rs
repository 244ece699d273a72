//! The top level of the command line.
//!
//! Here and in each command's module, the doc comments of what clap parses are the help text.

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::{
    bench, cap, check, config, dev, global::Global, import, operate, secrets, serve, storage,
};

const START_HERE: &str = "Start here:
  actrix-mesh dev      runs a whole mesh on this machine
  actrix-mesh check    tries every flow against it";
const DEV_EXAMPLES: &str = "Examples:
  actrix-mesh dev
  actrix-mesh dev --listen 127.0.0.1:0 --json";
const SERVE_EXAMPLE: &str = "Example:
  actrix-mesh serve ks --set secrets.dir=/etc/actrix --set store.url=postgres://db/actrix";
const CHECK_EXAMPLES: &str = "Examples:
  actrix-mesh check
  ACTRIX_REALM_SECRET=... actrix-mesh check \
    --signaling-url wss://mesh.example.com/signaling/ws --realm 7";
const TAP_EXAMPLE: &str = "Example:
  actrix-mesh tap acme:echo:1.0.0";
const BENCH_EXAMPLE: &str = "Example:
  actrix-mesh bench --actors 1000 --duration 10s";
const CAP_EXAMPLES: &str = "Examples:
  actrix-mesh cap key root.key
  actrix-mesh cap grant --key root.key --to DID \
    --capability /realm/7/register/acme --for 30d --out team.json
  actrix-mesh cap delegate team.json --key team.key --to DID \
    --capability /realm/7/register/acme/echo --for 1h
  actrix-mesh cap verify device.json --root DID --capability /realm/7/register/acme/echo";
const CONFIG_EXAMPLE: &str = "Example:
  actrix-mesh config show --config mesh.toml";
const SECRETS_EXAMPLES: &str = "Examples:
  actrix-mesh secrets init --tls --set secrets.dir=/etc/actrix
  actrix-mesh secrets rotate keys-at-rest";
const IMPORT_EXAMPLES: &str = "Examples:
  actrix-mesh import-actrix /etc/actrix/config.toml --dry-run
  actrix-mesh import-actrix /etc/actrix/config.toml --data-dir /var/lib/actrix-mesh";

const CREDENTIAL_EXAMPLE: &str = "Example:
  grpcurl -plaintext -H \"$(actrix-mesh credential actrix.v1.Keys/List)\" \
    127.0.0.1:50051 actrix.v1.Keys/List";
const CONSOLE_LINK_EXAMPLE: &str = "Example:
  actrix-mesh console-link --json";
const IDLE_EXAMPLE: &str = "Example, as a container's command:
  actrix-mesh idle";
const COMPLETIONS_EXAMPLE: &str = "Example:
  source <(actrix-mesh completions bash)";

/// A replicated backend for Actor-RTC applications: identities, keys, signaling and TURN
#[derive(Parser)]
#[command(name = "actrix-mesh", version, after_help = START_HERE)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: Global,
}

/// Every command. A flattened variant adds the commands of its own enum at this level.
#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run every service in one process, with nothing else installed
    #[command(after_help = DEV_EXAMPLES)]
    Dev(dev::Arguments),
    /// Run one service
    #[command(after_help = SERVE_EXAMPLE)]
    Serve {
        #[arg(ignore_case = true)]
        service: serve::Service,
    },
    /// Try everything that actors do against a running mesh
    #[command(after_help = CHECK_EXAMPLES)]
    Check(check::Arguments),
    #[command(flatten)]
    Operate(actrix_operator::Command),
    /// Stream one actor's signaling events, without payloads
    #[command(after_help = TAP_EXAMPLE)]
    Tap {
        /// An actor's id, or a type for one of its connected instances
        actor: String,
    },
    /// Put a mesh under load, and measure its throughput and latency
    #[command(after_help = BENCH_EXAMPLE)]
    Bench(bench::Arguments),
    /// Make, inspect and verify capability tokens
    #[command(subcommand, after_help = CAP_EXAMPLES)]
    Cap(cap::Command),
    /// Check or show the settings
    #[command(subcommand, after_help = CONFIG_EXAMPLE)]
    Config(config::Command),
    /// Make and change the mesh's own secrets
    #[command(subcommand, after_help = SECRETS_EXAMPLES)]
    Secrets(secrets::Command),
    #[command(flatten)]
    Storage(storage::Command),
    /// Bring over the realms, packages, actors and keys of an actrix server, which may be running
    #[command(after_help = IMPORT_EXAMPLES)]
    ImportActrix(import::Arguments),
    /// Print the header that one internal gRPC call needs
    #[command(after_help = CREDENTIAL_EXAMPLE)]
    Credential(operate::CredentialArguments),
    /// Print a link that logs in to the console
    #[command(after_help = CONSOLE_LINK_EXAMPLE)]
    ConsoleLink,
    /// Do nothing until stopped, so that a container stays up for `kubectl exec`
    #[command(after_help = IDLE_EXAMPLE)]
    Idle,
    /// Print a shell's completion script
    #[command(after_help = COMPLETIONS_EXAMPLE)]
    Completions { shell: Shell },
}

/// The script with which `shell` completes the commands and flags.
pub(crate) fn completion_script(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "actrix-mesh", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example_in_its_help() {
        for command in Cli::command().get_subcommands() {
            let name = command.get_name();
            let examples = command.get_after_help().cloned().unwrap_or_default();

            let invocation = format!("actrix-mesh {name}");
            assert!(examples.to_string().contains(&invocation), "{name}");
        }
    }
}
