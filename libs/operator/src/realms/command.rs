//! The subcommands of `realm`. The doc comments of variants and fields are the command line's help.

use std::path::PathBuf;

use serde::Deserialize;

use super::{policy::Policy, rules::AclCommand};
use crate::error::Result;

const ACL_EXAMPLES: &str = "Examples:
  actrix-mesh realm acl add 1 allow 'acme:phone:*' 'acme:echo:*'
  actrix-mesh realm acl add 1 deny acme:phone:0.9.0 '*'
  actrix-mesh realm acl remove 1 2";

/// The subcommands of `realm`.
#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum RealmCommand {
    /// Make a realm, and show its secret this once
    Create {
        /// A name for people to read; actors know a realm by its id
        name: String,
        /// The realm's id; the next free one unless set
        #[arg(long)]
        id: Option<u32>,
        #[command(flatten)]
        #[serde(default)]
        policy: Policy,
        #[command(flatten)]
        #[serde(skip)]
        secret: ChosenSecret,
    },
    /// List the realms
    List,
    /// Change a realm's admission, default ACL, expiry or roots
    Update {
        id: u32,
        #[command(flatten)]
        #[serde(default)]
        policy: Policy,
        /// Stop trusting this DID, and revoke the actors admitted through it
        #[arg(long = "remove-root", value_name = "DID")]
        #[serde(default)]
        remove_roots: Vec<String>,
    },
    /// Refuse a realm's actors until it is resumed
    Suspend { id: u32 },
    /// Undo a suspension
    Resume { id: u32 },
    /// End a realm for good
    Terminate { id: u32 },
    /// Give a realm a new secret
    RotateSecret {
        id: u32,
        /// For how long the old secret is still accepted; 4h unless set
        #[arg(long, value_name = "DURATION")]
        overlap: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        secret: ChosenSecret,
    },
    /// Manage the rules on who may call a realm's actors
    #[command(subcommand, after_help = ACL_EXAMPLES)]
    Acl(AclCommand),
}

impl RealmCommand {
    /// The question to ask a person first, if the command is destructive.
    pub(crate) fn warning(&self) -> Option<String> {
        match self {
            Self::Suspend { id } => Some(format!(
                "Suspend realm {id}? Its actors are refused and its relayed calls end."
            )),
            Self::Terminate { id } => Some(format!("Terminate realm {id}? This cannot be undone.")),
            Self::RotateSecret { id, .. } => Some(format!(
                "Replace the secret of realm {id}? Clients need the new one when the overlap ends."
            )),
            Self::Update {
                id, remove_roots, ..
            } if !remove_roots.is_empty() => Some(format!(
                "Remove a root of realm {id}? The actors that it admitted are revoked."
            )),
            Self::Acl(command) => command.warning(),
            Self::Create { .. } | Self::List | Self::Update { .. } | Self::Resume { .. } => None,
        }
    }
}

/// The flags with which an operator chooses a realm's secret. They are never taken from the
/// console's JSON, because a browser could then name one of the console's own files.
#[derive(Debug, Default, clap::Args)]
pub struct ChosenSecret {
    /// Use the secret in this file, not a random one
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Use this secret; other users of this host can see it in the list of processes
    #[arg(long, conflicts_with = "secret_file", allow_hyphen_values = true)]
    secret: Option<String>,
}

impl ChosenSecret {
    /// The secret, or `None` if ais is to make a random one.
    pub(super) fn read(self) -> Result<Option<String>> {
        match self.secret_file {
            Some(file) => Ok(Some(actrix_host::read_text(&file)?)),
            None => Ok(self.secret),
        }
    }
}
