//! `explain`: whether one actor can reach another, put together from what each signaling replica
//! knows.

use actrix_proto::mesh::{ExplainRequest, explanation::Side};
use futures_util::future::join_all;
use serde::Serialize;

use crate::{clients::Clients, error::Result};

/// The state of a connection whose actor is in the directory, as `Side::connection` names it.
const LISTED: &str = "listed";

/// Whether a caller can reach a callee, and why.
#[derive(Debug, Serialize)]
pub struct Explanation {
    pub reachable: bool,
    /// Everything that stands in the way, or a sentence which says that nothing does.
    pub verdict: String,
    /// Which rule or default decided whether the callee admits the caller.
    pub acl: String,
    pub caller: ActorState,
    pub callee: ActorState,
}

/// What signaling knows of one of the two actors, in words for a person.
#[derive(Debug, Serialize)]
pub struct ActorState {
    pub actor_id: String,
    /// The actor's SDK generation: `sealed` or `signed`.
    pub generation: String,
    /// Its realm's id and name, or why the realm is unusable.
    pub realm: String,
    /// The address of the replica at which it is listed, if it is.
    pub replica: Option<String>,
    /// The state of its connection.
    pub connection: String,
    /// The state of the credential that its connection has shown, if it has shown one.
    pub credential: Option<String>,
}

impl From<Side> for ActorState {
    fn from(side: Side) -> Self {
        let replica = unless_empty(side.replica);
        let connection = match unless_empty(side.connection) {
            Some(connection) => connection,
            // The replica that holds the connection did not answer, but the directory lists it.
            None if replica.is_some() => LISTED.to_owned(),
            None => "not connected".to_owned(),
        };

        Self {
            actor_id: side.actor_id,
            generation: side.generation,
            realm: side.realm,
            replica,
            connection,
            credential: unless_empty(side.credential),
        }
    }
}

/// Reads a protobuf string in which empty means absent.
fn unless_empty(text: String) -> Option<String> {
    if text.is_empty() { None } else { Some(text) }
}

/// Explains whether `caller` can reach `callee`. Each is an actor's id or a type.
pub(crate) async fn explain(
    clients: &Clients,
    caller: String,
    callee: String,
) -> Result<Explanation> {
    // One replica turns types into ids, and applies the ACL.
    let request = ExplainRequest { caller, callee };
    let first_reply = clients.inspector()?.explain(request).await?.into_inner();
    let mut caller = first_reply.caller.unwrap_or_default();
    let mut callee = first_reply.callee.unwrap_or_default();

    // Then all are asked about those ids, because each knows only its own connections.
    let request = ExplainRequest {
        caller: caller.actor_id.clone(),
        callee: callee.actor_id.clone(),
    };
    let mut inspectors = clients.inspector_of_each_replica().await?;
    let calls = inspectors
        .iter_mut()
        .map(|inspector| inspector.explain(request.clone()));
    for outcome in join_all(calls).await {
        // A replica that fails to answer only leaves the explanation less detailed.
        let Ok(reply) = outcome else { continue };
        let reply = reply.into_inner();
        keep_better_informed(&mut caller, reply.caller);
        keep_better_informed(&mut callee, reply.callee);
    }

    let mut obstacles = Vec::new();
    if !caller.problem.is_empty() {
        obstacles.push(format!("caller: {}", caller.problem));
    }
    if !callee.problem.is_empty() {
        obstacles.push(format!("callee: {}", callee.problem));
    }
    if !first_reply.admitted {
        obstacles.push(first_reply.acl.clone());
    }

    let reachable = obstacles.is_empty();
    let verdict = if reachable {
        "the caller can reach the callee".to_owned()
    } else {
        obstacles.join("; ")
    };
    Ok(Explanation {
        reachable,
        verdict,
        acl: first_reply.acl,
        caller: caller.into(),
        callee: callee.into(),
    })
}

/// Replaces `known` with a replica's report if that replica holds a connection of the actor,
/// unless `known` already describes the connection that is listed.
fn keep_better_informed(known: &mut Side, reported: Option<Side>) {
    if let Some(reported) = reported
        && !reported.connection.is_empty()
        && known.connection != LISTED
    {
        *known = reported;
    }
}
