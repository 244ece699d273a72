//! `tap`: following one actor's signaling events as they happen.

use std::future::ready;

use actrix_proto::mesh::{self, TapRequest};
use futures_util::{
    StreamExt,
    future::try_join_all,
    stream::{self, BoxStream},
};
use serde::Serialize;
use tonic::Response;

use crate::{clients::Clients, error::Result, explain::explain};

/// The events of one actor.
pub struct Tap {
    /// The actor that is followed. If the operator gave a type, this is one of its instances.
    pub actor_id: String,
    /// This stream ends when every replica that was being watched has gone.
    pub events: BoxStream<'static, TapEvent>,
}

/// Something that happened on an actor's connection.
#[derive(Debug, Serialize)]
pub struct TapEvent {
    /// When it happened, in milliseconds since the Unix epoch.
    pub unix_millis: u64,
    /// `in` or `out` for a message, and `connection` for a change of the connection's state.
    pub direction: String,
    /// The kind of message or change, such as `ping` or `closed`.
    pub event: String,
    /// The other actor, a type, or the cause of a refusal. It is never a payload.
    pub detail: String,
    /// How many events before this one were lost because the reader was slow.
    pub missed: u64,
}

impl From<mesh::TapEvent> for TapEvent {
    fn from(event: mesh::TapEvent) -> Self {
        Self {
            unix_millis: event.unix_millis,
            direction: event.direction,
            event: event.event,
            detail: event.detail,
            missed: event.missed,
        }
    }
}

/// Taps `actor`, an id or a type, at every signaling replica, so that it is still followed after
/// it reconnects to another one.
pub(crate) async fn open(clients: &Clients, actor: &str) -> Result<Tap> {
    // An explanation is the one answer in which signaling turns a type into an id.
    let explanation = explain(clients, actor.to_owned(), actor.to_owned()).await?;
    let actor_id = explanation.caller.actor_id;

    let request = TapRequest {
        actor_id: actor_id.clone(),
    };
    let mut inspectors = clients.inspector_of_each_replica().await?;
    let calls = inspectors
        .iter_mut()
        .map(|inspector| inspector.tap(request.clone()));
    let replies = try_join_all(calls).await?;

    // An error ends one replica's stream, and the others go on.
    let merged = stream::select_all(replies.into_iter().map(Response::into_inner));
    let events = merged.filter_map(|event| ready(event.ok().map(TapEvent::from)));
    Ok(Tap {
        actor_id,
        events: events.boxed(),
    })
}
