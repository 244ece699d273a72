//! The gRPC service `actrix.v1.Inspector`, through which an operator lists actors, asks why one
//! cannot reach another, and taps an actor's signaling.
//!
//! Its verdicts come from the same functions that decide about real messages.

mod explanation;
mod page;

use std::sync::Arc;

use actrix_cache::{KeyCache, StandingCache};
use actrix_host::Lifecycle;
use actrix_identity::{Acl, ActorId, ActorType, Callee, IdError, Refusal};
use actrix_proto::mesh::{
    ActorList, ExplainRequest, Explanation, ListActorsRequest, TapEvent, TapRequest,
    actor_list::Actor, explanation::Side, inspector_server::Inspector,
};
use actrix_time::Clock;
use futures_util::{StreamExt, stream::BoxStream};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use self::explanation::{ActorState, describe_actor, describe_verdict};
use crate::{
    ais::AisClient, directory::Entry, open_connections::OpenConnections, presence::Presence,
    tap::Taps,
};

/// Answers an operator's questions about actors. It changes nothing that an actor can see.
pub(crate) struct InspectorService {
    pub presence: Arc<Presence>,
    pub connections: Arc<OpenConnections>,
    pub taps: Arc<Taps>,
    pub ais: Arc<AisClient>,
    pub standing: StandingCache,
    pub keys: KeyCache,
    pub clock: Clock,
    pub lifecycle: Lifecycle,
}

#[tonic::async_trait]
impl Inspector for InspectorService {
    type TapStream = BoxStream<'static, Result<TapEvent, Status>>;

    async fn list_actors(
        &self,
        request: Request<ListActorsRequest>,
    ) -> Result<Response<ActorList>, Status> {
        let request = request.into_inner();
        let entries = self.presence.directory().select(|_| true);

        // With 100,000 actors this takes some milliseconds, so it stays off the threads that carry
        // messages.
        let page = tokio::task::spawn_blocking(move || page::select(entries, &request))
            .await
            .map_err(|error| Status::internal(error.to_string()))?;

        let actors = page.entries.iter().map(|entry| self.summarize(entry));
        Ok(Response::new(ActorList {
            actors: actors.collect(),
            total: page.total,
        }))
    }

    async fn explain(
        &self,
        request: Request<ExplainRequest>,
    ) -> Result<Response<Explanation>, Status> {
        let request = request.into_inner();
        let now = self.clock.now();

        let caller = self.resolve(&request.caller, |_| true)?;
        let callee = self.resolve(&request.callee, |entry| {
            entry.judge(&caller, &self.standing.get(), now).admits()
        })?;
        let acl = self.acl_of(&callee).await;

        let mut explanation = Explanation {
            caller: Some(self.describe(&caller)),
            callee: Some(self.describe(&callee)),
            ..Explanation::default()
        };
        match acl {
            Ok(acl) => {
                let judged = Callee {
                    realm: callee.realm,
                    actor_type: &callee.actor_type,
                    acl: acl.as_ref(),
                };
                let standing = self.standing.get();
                let verdict = standing.judge(&caller, judged, now);
                explanation.admitted = verdict.admits();
                explanation.acl = describe_verdict(verdict);
            }
            Err(refusal) => {
                explanation.acl = format!("the callee's ACL cannot be read: {}", refusal.message);
            }
        }
        Ok(Response::new(explanation))
    }

    async fn tap(&self, request: Request<TapRequest>) -> Result<Response<Self::TapStream>, Status> {
        let actor = self.resolve(&request.get_ref().actor_id, |_| true)?;
        let Some(events) = self.taps.open(actor) else {
            return Err(Status::resource_exhausted(
                "too many taps are open; close one",
            ));
        };

        let events = ReceiverStream::new(events).map(Ok);
        let events = events.take_until(self.lifecycle.closing());
        Ok(Response::new(events.boxed()))
    }
}

impl InspectorService {
    /// Reads what an operator has typed: an actor's id, or a type. For a type, it picks a connected
    /// instance, and one that is `preferred` if there is one.
    fn resolve(&self, text: &str, preferred: impl Fn(&Entry) -> bool) -> Result<ActorId, Status> {
        let malformed = |error: IdError| Status::invalid_argument(format!("{text:?}: {error}"));
        if text.contains('@') {
            return text.trim().parse().map_err(malformed);
        }

        let actor_type: ActorType = text.trim().parse().map_err(malformed)?;
        let instances = self.presence.directory().one_of_each_cohort(&actor_type);
        let chosen = instances
            .iter()
            .min_by_key(|entry| (!preferred(entry), entry.id.serial));
        match chosen {
            Some(entry) => Ok(entry.id.clone()),
            None => Err(Status::not_found(format!(
                "no instance of {text} is connected"
            ))),
        }
    }

    /// An actor's row in the list of actors.
    fn summarize(&self, entry: &Entry) -> Actor {
        let description = entry.spec().and_then(|spec| spec.description.clone());
        Actor {
            actor_id: entry.id.to_string(),
            replica: self.presence.replica_address(entry).into(),
            connected_at: entry.stamp().unix_time().as_secs(),
            description: description.unwrap_or_default(),
        }
    }

    /// An actor's ACL, if it has one. For an actor that is not listed, this asks ais.
    async fn acl_of(&self, actor: &ActorId) -> Result<Option<Acl>, Refusal> {
        if let Some(entry) = self.presence.directory().find(actor) {
            return Ok(entry.declaration.acl.clone());
        }
        let profile = self.ais.whole_profile(actor).await?;
        Ok(profile.acl.and_then(|acl| Acl::try_from(&acl).ok()))
    }

    /// Describes an actor as this replica sees it. Only the replica that holds an actor's
    /// connection knows the state of that connection and of its credential.
    fn describe(&self, actor: &ActorId) -> Side {
        let standing = self.standing.get();
        let keys = self.keys.index();
        let now = self.clock.now();
        let mut state = ActorState {
            id: actor,
            listed_at: None,
            connection: None,
            credential: None,
        };

        if let Some(entry) = self.presence.directory().find(actor) {
            state.listed_at = Some(self.presence.replica_address(&entry));
            if let Some(local) = entry.as_local() {
                state.connection = Some(local.connection);
                state.credential = Some(local.connection.last_credential());
            }
            return describe_actor(&state, &standing, &keys, now);
        }

        let unlisted = self.connections.find(actor);
        if let Some(open) = &unlisted {
            state.connection = Some(&*open.connection);
            if open.entry().is_some() {
                state.credential = Some(open.connection.last_credential());
            }
        }
        describe_actor(&state, &standing, &keys, now)
    }
}
