//! `actor`: listing the actors that are connected, and revoking one.

use actrix_identity::ActorId;
use actrix_proto::mesh::{ListActorsRequest, RevokeActorRequest, actor_list};
use actrix_time::UnixTime;
use serde::{Deserialize, Serialize};

use crate::{
    clients::Clients,
    error::{Error, Result},
};

/// The largest page of actors that is read. Descriptions can take a page past tonic's 4 MiB.
const MAX_PAGE_BYTES: usize = 8 * 1024 * 1024;

/// The subcommands of `actor`.
#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum ActorCommand {
    /// List connected actors, a page at a time
    List {
        /// Show only the ids that contain this text
        search: Option<String>,
        /// Show the page that follows this actor
        #[arg(long, value_name = "ID")]
        after: Option<String>,
        /// Show at most this many, up to 1000; 100 by default
        #[arg(long)]
        limit: Option<u32>,
    },
    /// End one identity: its connection and relayed calls close, and it cannot renew
    Revoke { id: String },
}

impl ActorCommand {
    /// The question to ask a person first, if the command is destructive.
    pub(crate) fn warning(&self) -> Option<String> {
        match self {
            Self::Revoke { id } => Some(format!("Revoke {id}? The identity ends for good.")),
            Self::List { .. } => None,
        }
    }
}

/// One page of the connected actors that match a search.
#[derive(Debug, Serialize)]
pub struct ActorPage {
    /// How many actors match, on all pages together.
    pub total: u64,
    /// The actors of this page, in the order of their serial numbers.
    pub actors: Vec<ConnectedActor>,
}

/// An actor that is connected to signaling.
#[derive(Debug, Serialize)]
pub struct ConnectedActor {
    pub actor_id: String,
    /// The gRPC address of the signaling replica that holds its connection.
    pub replica: String,
    pub connected_at: UnixTime,
    /// The description in the actor's own service spec, which may be any text.
    pub description: String,
}

/// The outcome of revoking an actor.
#[derive(Debug, Serialize)]
pub struct RevokedActor {
    /// The actor's id, as the operator gave it.
    pub revoked: String,
    /// False if its registration had ended already. Its relayed calls are ended all the same.
    pub was_registered: bool,
}

impl From<actor_list::Actor> for ConnectedActor {
    fn from(actor: actor_list::Actor) -> Self {
        Self {
            actor_id: actor.actor_id,
            replica: actor.replica,
            connected_at: UnixTime::from_secs(actor.connected_at),
            description: actor.description,
        }
    }
}

/// Lists the connected actors whose ids contain `search`, starting after the actor `after`.
pub(crate) async fn list(
    clients: &Clients,
    search: Option<String>,
    after: Option<String>,
    limit: Option<u32>,
) -> Result<ActorPage> {
    let after_serial = match after {
        Some(id) => id.parse::<ActorId>().map_err(Error::InvalidAfter)?.serial,
        None => 0,
    };
    let request = ListActorsRequest {
        search: search.unwrap_or_default(),
        after_serial,
        // A limit of 0 asks for signaling's default.
        limit: limit.unwrap_or(0),
    };

    let inspector = clients.inspector()?;
    let mut inspector = inspector.max_decoding_message_size(MAX_PAGE_BYTES);
    let page = inspector.list_actors(request).await?.into_inner();

    Ok(ActorPage {
        total: page.total,
        actors: page.actors.into_iter().map(ConnectedActor::from).collect(),
    })
}

/// Ends the identity `actor_id` for good.
pub(crate) async fn revoke(clients: &Clients, actor_id: String) -> Result<RevokedActor> {
    let request = clients.attributed(RevokeActorRequest {
        actor_id: actor_id.clone(),
    });
    let reply = clients.admin()?.revoke_actor(request).await?.into_inner();

    Ok(RevokedActor {
        revoked: actor_id,
        was_registered: reply.was_registered,
    })
}
