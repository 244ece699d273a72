//! The operator's commands, as the command line and the console both parse them.
//!
//! The doc comments of the variants and their fields are the command line's help.

use serde::Deserialize;

use crate::{
    actors::ActorCommand, keys::KeysCommand, manufacturers::ManufacturerCommand,
    packages::PackageCommand, realms::RealmCommand,
};

const STATUS_EXAMPLE: &str = "Example:
  actrix-mesh status --json";
const REALM_EXAMPLES: &str = "Examples:
  actrix-mesh realm create shop
  actrix-mesh realm create legacy --id 1001 --secret-file old-secret
  actrix-mesh realm suspend 2";
const KEYS_EXAMPLES: &str = "Examples:
  actrix-mesh keys list
  actrix-mesh keys revoke 7";
const ACTOR_EXAMPLE: &str = "Example:
  actrix-mesh actor list acme:echo";
const MANUFACTURER_EXAMPLE: &str = "Example:
  actrix-mesh manufacturer enrol acme iojj3XQJ8ZX9UtstPLpdcspnCb8dlBIb83SIAbQPb1w=";
const PACKAGE_EXAMPLE: &str = "Example:
  actrix-mesh package list acme";
const EXPLAIN_EXAMPLE: &str = "Example:
  actrix-mesh explain acme:caller:1.0.0 acme:echo:1.0.0";
const AUDIT_EXAMPLE: &str = "Example:
  actrix-mesh audit --limit 20";

/// One thing that an operator asks of a mesh.
#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Command {
    /// Show every replica, the calls between the services, and how much TURN is used
    #[command(after_help = STATUS_EXAMPLE)]
    Status,
    /// Manage realms, the tenants of the mesh
    #[command(subcommand, after_help = REALM_EXAMPLES)]
    Realm(RealmCommand),
    /// Manage the keys that credentials are issued under
    #[command(subcommand, after_help = KEYS_EXAMPLES)]
    Keys(KeysCommand),
    /// List connected actors, or revoke one
    #[command(subcommand, after_help = ACTOR_EXAMPLE)]
    Actor(ActorCommand),
    /// Manage manufacturers, who sign packages
    #[command(subcommand, after_help = MANUFACTURER_EXAMPLE)]
    Manufacturer(ManufacturerCommand),
    /// List or revoke published packages
    #[command(subcommand, after_help = PACKAGE_EXAMPLE)]
    Package(PackageCommand),
    /// Say whether one actor can reach another, and why
    #[command(after_help = EXPLAIN_EXAMPLE)]
    Explain {
        /// An actor's id, or a type for one of its connected instances
        caller: String,
        /// The id or type of the actor that it wants to reach
        callee: String,
    },
    /// Show what operators have done, newest first
    #[command(after_help = AUDIT_EXAMPLE)]
    Audit {
        /// Show only the entries older than this one
        #[arg(long, value_name = "ID")]
        before: Option<u64>,
        /// Show at most this many; 100 by default
        #[arg(long)]
        limit: Option<u32>,
    },
}

impl Command {
    /// The question to ask a person first, if the command cuts actors off or cannot be undone.
    pub fn warning(&self) -> Option<String> {
        match self {
            Self::Realm(command) => command.warning(),
            Self::Keys(command) => command.warning(),
            Self::Actor(command) => command.warning(),
            Self::Manufacturer(command) => command.warning(),
            Self::Package(command) => command.warning(),
            Self::Status | Self::Explain { .. } | Self::Audit { .. } => None,
        }
    }
}
