//! What operators can ask of a mesh.
//!
//! A [`Command`] is parsed from the command line or from the console's JSON, and [`Operator::run`] answers either
//! with the same JSON, so neither can do what the other cannot.

mod actors;
mod keys;
mod manufacturers;
mod realms;
mod status;

use std::{collections::HashMap, sync::Arc};

use actrix_proto::mesh::{ListAuditRequest, admin_client::AdminClient};
use actrix_rpc::{Channel, Member, OPERATOR_HEADER, Party};
use serde::Deserialize;
use serde_json::{Value, json};
use tonic::{Request, Status};

pub use crate::keys::KeysCommand;
use crate::{
    actors::ActorCommand,
    manufacturers::{ManufacturerCommand, PackageCommand},
    realms::RealmCommand,
};

#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Command {
    /// Show every replica, the hops between them, and the relay's use
    #[command(after_help = "Example:\n  actrix-mesh status --json")]
    Status,
    /// Manage realms, the tenants of the mesh
    #[command(
        subcommand,
        after_help = "Examples:\n  actrix-mesh realm create shop\n  actrix-mesh realm create legacy --id 1001 --secret-file old-secret\n  actrix-mesh realm suspend 2"
    )]
    Realm(RealmCommand),
    /// Manage the keys behind all credentials
    #[command(
        subcommand,
        after_help = "Examples:\n  actrix-mesh keys list\n  actrix-mesh keys revoke 7"
    )]
    Keys(KeysCommand),
    /// List connected actors, or revoke one
    #[command(
        subcommand,
        after_help = "Example:\n  actrix-mesh actor list acme:echo"
    )]
    Actor(ActorCommand),
    /// Manage those who sign packages
    #[command(
        subcommand,
        after_help = "Example:\n  actrix-mesh manufacturer enrol acme iojj3XQJ8ZX9UtstPLpdcspnCb8dlBIb83SIAbQPb1w="
    )]
    Manufacturer(ManufacturerCommand),
    /// List or revoke published packages
    #[command(subcommand, after_help = "Example:\n  actrix-mesh package list acme")]
    Package(PackageCommand),
    /// Say whether one actor can reach another, and why
    #[command(after_help = "Example:\n  actrix-mesh explain acme:caller:1.0.0 acme:echo:1.0.0")]
    Explain {
        /// An actor's id, or a type for one of its connected instances
        caller: String,
        /// The same, for the actor that it wants to reach
        callee: String,
    },
    /// Show what operators have done, newest first
    #[command(after_help = "Example:\n  actrix-mesh audit --limit 20")]
    Audit {
        /// Only entries before this one
        #[arg(long, value_name = "ID")]
        before: Option<u64>,
        /// At most this many; 100 by default
        #[arg(long)]
        limit: Option<u32>,
    },
}

impl Command {
    /// What to ask a person first, if the command cuts actors off or cannot be undone.
    pub fn warning(&self) -> Option<String> {
        match self {
            Self::Realm(command) => command.warning(),
            Self::Keys(KeysCommand::Revoke { id }) => Some(format!(
                "Revoke key {id}? Its credentials stop at once, and sealed actors must register again."
            )),
            Self::Actor(ActorCommand::Revoke { id }) => {
                Some(format!("Revoke {id}? The identity ends for good."))
            }
            Self::Manufacturer(command) => command.warning(),
            Self::Package(PackageCommand::Revoke { id }) => Some(format!(
                "Revoke package {id}? That version can never be published again."
            )),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        let advice = match status.code() {
            tonic::Code::Unavailable if status.message().starts_with("cannot reach") => {
                "; is it running? Start `actrix-mesh dev`, or check the address"
            }
            tonic::Code::Unauthenticated => "; check that secrets.dir is this mesh's",
            _ => "",
        };
        Self(format!("{}{advice}", status.message()))
    }
}

type Result<T> = std::result::Result<T, Error>;

/// Somebody who holds the operator's, or the console's, hop keys.
#[derive(Clone)]
pub struct Operator {
    services: Arc<HashMap<Party, Service>>,
    secrets: actrix_host::SecretDir,
    clock: actrix_host::Clock,
    name: String,
}

/// A service whose key is missing fails only the commands that need it.
struct Service {
    ready: Result<Channel>,
    /// To every replica, ready or not.
    all: Result<Channel>,
}

impl Operator {
    /// `addresses` are those of each service's gRPC port: of its ready replicas and, if that differs, of all.
    pub fn new(member: &Member, addresses: &[(Party, &str, Option<&str>)]) -> Self {
        let service = |&(party, ready, all): &(Party, &str, Option<&str>)| {
            let channel = |address| {
                member
                    .channel(party, address)
                    .map_err(|error| Error(error.to_string()))
            };
            let ready = channel(ready);
            (
                party,
                Service {
                    all: all.map_or_else(|| ready.clone(), channel),
                    ready,
                },
            )
        };
        Self {
            services: Arc::new(addresses.iter().map(service).collect()),
            secrets: member.secrets.clone(),
            clock: member.clock.clone(),
            name: String::new(),
        }
    }

    /// The same operator, under this name in the audit log.
    pub fn named(&self, name: &str) -> Self {
        Self {
            name: form_urlencoded::byte_serialize(name.as_bytes()).collect(),
            ..self.clone()
        }
    }

    fn service(&self, party: Party) -> Result<&Service> {
        self.services
            .get(&party)
            .ok_or_else(|| Error(format!("no address is set for {party}")))
    }

    fn channel(&self, party: Party) -> Result<Channel> {
        self.service(party)?.ready.clone()
    }

    fn admin(&self) -> Result<AdminClient<Channel>> {
        self.channel(Party::Ais).map(AdminClient::new)
    }

    fn attributed<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Ok(name) = self.name.parse() {
            request.metadata_mut().insert(OPERATOR_HEADER, name);
        }
        request
    }

    /// Tells the audit log that a secret's file has been rotated, or its earlier secrets retired.
    pub async fn record_secret_change(&self, name: &str, retired: bool) -> Result<()> {
        let change = actrix_proto::mesh::SecretChange {
            name: name.into(),
            retired,
        };
        self.admin()?
            .record_secret_change(self.attributed(change))
            .await?;
        Ok(())
    }

    /// In the answer, a member whose name ends in `_at` is a time in Unix seconds.
    pub async fn run(&self, command: Command) -> Result<Value> {
        match command {
            Command::Status => Ok(self.status().await),
            Command::Realm(command) => self.realm(command).await,
            Command::Keys(command) => self.keys(command).await,
            Command::Actor(command) => self.actor(command).await,
            Command::Manufacturer(command) => self.manufacturer(command).await,
            Command::Package(command) => self.package(command).await,
            Command::Explain { caller, callee } => self.explain(caller, callee).await,
            Command::Audit { before, limit } => {
                let request = ListAuditRequest {
                    before_id: before.unwrap_or(0),
                    limit: limit.unwrap_or(0),
                };
                let entries = self
                    .admin()?
                    .list_audit(request)
                    .await?
                    .into_inner()
                    .entries
                    .into_iter();
                Ok(entries.map(|entry| json!({ "id": entry.entry_id, "done_at": entry.at, "operator": entry.operator, "action": entry.action, "subject": entry.subject })).collect())
            }
        }
    }
}

/// `STATUS_NORMAL` as `normal`.
fn word(enum_name: &str) -> String {
    enum_name
        .rsplit('_')
        .next()
        .unwrap_or(enum_name)
        .to_lowercase()
}

/// A time of 0 is never.
fn time(unix: u64) -> Option<u64> {
    Some(unix).filter(|unix| *unix != 0)
}

/// Asks for page after page, each after the last item so far, until one is empty.
async fn all_pages<T, F: Future<Output = Result<Vec<T>>>>(
    page: impl Fn(Option<&T>) -> F,
) -> Result<Vec<T>> {
    let mut items = Vec::new();
    loop {
        let next = page(items.last()).await?;
        if next.is_empty() {
            return Ok(items);
        }
        items.extend(next);
    }
}
