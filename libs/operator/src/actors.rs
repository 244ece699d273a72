use actrix_proto::mesh::{
    ExplainRequest, Explanation, ListActorsRequest, RevokeActorRequest, TapEvent, TapRequest,
    explanation::Side, inspector_client::InspectorClient,
};
use actrix_rpc::{Channel, Party};
use futures_util::{
    Stream, StreamExt,
    future::{join_all, try_join_all},
    stream,
};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Error, Operator, Result};

#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum ActorCommand {
    /// List connected actors, a page at a time
    List {
        /// Only ids that contain this
        search: Option<String>,
        /// The page after this actor
        #[arg(long, value_name = "ID")]
        after: Option<String>,
        /// At most this many, up to 1000; 100 by default
        #[arg(long)]
        limit: Option<u32>,
    },
    /// End one identity: its socket and relayed calls close, and it cannot renew
    Revoke { id: String },
}

fn describe(side: &Side) -> Value {
    json!({
        "actor_id": side.actor_id,
        "generation": side.generation,
        "realm": side.realm,
        "replica": Some(&side.replica).filter(|replica| !replica.is_empty()),
        "connection": match (side.connection.as_str(), side.replica.as_str()) {
            ("", "") => "not connected",
            ("", _) => "listed",
            (connection, _) => connection,
        },
        "credential": Some(&side.credential).filter(|credential| !credential.is_empty()),
    })
}

impl Operator {
    async fn inspectors(&self) -> Result<Vec<InspectorClient<Channel>>> {
        Ok(self
            .channel(Party::Signaling)?
            .replicas()
            .await?
            .into_iter()
            .map(|(_, channel)| InspectorClient::new(channel))
            .collect())
    }

    pub(crate) async fn actor(&self, command: ActorCommand) -> Result<Value> {
        let (search, after, limit) = match command {
            ActorCommand::List {
                search,
                after,
                limit,
            } => (search, after, limit),
            ActorCommand::Revoke { id } => {
                let reply = self
                    .admin()?
                    .revoke_actor(self.attributed(RevokeActorRequest {
                        actor_id: id.clone(),
                    }))
                    .await?;
                return Ok(
                    json!({ "revoked": id, "was_registered": reply.get_ref().was_registered }),
                );
            }
        };
        let after = after
            .map(|id| {
                id.parse::<actrix_identity::ActorId>()
                    .map_err(|error| Error(format!("--after: {error}")))
            })
            .transpose()?;
        let request = ListActorsRequest {
            search: search.unwrap_or_default(),
            after_serial: after.map_or(0, |id| id.serial),
            limit: limit.unwrap_or(0),
        };
        let list = InspectorClient::new(self.channel(Party::Signaling)?)
            .max_decoding_message_size(8 << 20)
            .list_actors(request)
            .await?
            .into_inner();
        let actors = list.actors.into_iter().map(|actor| {
            json!({ "actor_id": actor.actor_id, "replica": actor.replica, "connected_at": actor.connected_at, "description": actor.description })
        });
        Ok(json!({ "total": list.total, "actors": actors.collect::<Value>() }))
    }

    pub(crate) async fn explain(&self, caller: String, callee: String) -> Result<Value> {
        // One replica turns types into ids; then all are asked, because each knows only its own connections.
        let first = InspectorClient::new(self.channel(Party::Signaling)?)
            .explain(ExplainRequest { caller, callee })
            .await?
            .into_inner();
        let Explanation {
            caller,
            callee,
            admitted,
            acl,
        } = first;
        let mut sides = [caller.unwrap_or_default(), callee.unwrap_or_default()];
        let request = ExplainRequest {
            caller: sides[0].actor_id.clone(),
            callee: sides[1].actor_id.clone(),
        };
        let ask = |(mut inspector, request): (InspectorClient<Channel>, ExplainRequest)| async move {
            inspector.explain(request).await
        };
        for answer in join_all(
            self.inspectors()
                .await?
                .into_iter()
                .zip(std::iter::repeat(request))
                .map(ask),
        )
        .await
        .into_iter()
        .flatten()
        {
            let Explanation { caller, callee, .. } = answer.into_inner();
            for (known, told) in sides.iter_mut().zip([caller, callee]) {
                if let Some(told) =
                    told.filter(|told| !told.connection.is_empty() && known.connection != "listed")
                {
                    *known = told;
                }
            }
        }
        let problems = sides
            .iter()
            .zip(["caller", "callee"])
            .filter(|(side, _)| !side.problem.is_empty());
        let mut reasons: Vec<_> = problems
            .map(|(side, role)| format!("{role}: {}", side.problem))
            .collect();
        reasons.extend((!admitted).then(|| acl.clone()));
        let verdict = if reasons.is_empty() {
            "the caller can reach the callee".to_owned()
        } else {
            reasons.join("; ")
        };
        Ok(
            json!({ "reachable": reasons.is_empty(), "verdict": verdict, "acl": acl, "caller": describe(&sides[0]), "callee": describe(&sides[1]) }),
        )
    }

    /// The actor's id, and its events from every replica, so that it is followed when it reconnects elsewhere.
    pub async fn tap(&self, actor: &str) -> Result<(String, impl Stream<Item = TapEvent> + use<>)> {
        let resolved = self.explain(actor.to_owned(), actor.to_owned()).await?;
        let actor_id = resolved["caller"]["actor_id"]
            .as_str()
            .unwrap_or(actor)
            .to_owned();
        let open = async |mut inspector: InspectorClient<Channel>| {
            inspector
                .tap(TapRequest {
                    actor_id: actor_id.clone(),
                })
                .await
        };
        let streams = try_join_all(self.inspectors().await?.into_iter().map(open)).await?;
        let events = stream::select_all(streams.into_iter().map(tonic::Response::into_inner));
        Ok((
            actor_id,
            events.filter_map(|event| std::future::ready(event.ok())),
        ))
    }
}
