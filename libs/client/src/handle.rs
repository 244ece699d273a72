//! The cloneable handle through which many tasks use one actor's connection at once.

use std::sync::Arc;

use actrix_identity::{ActorId, ActorType};
use actrix_proto::{
    actr::ServiceSpec,
    frame::{reply, request},
};
use bytes::Bytes;
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
    time::timeout,
};

use crate::{
    DiscoveredType, Error, Identity, RelayId, Signal,
    calls::{Call, Effect, MAX_CALLS_IN_FLIGHT, RequestCall, Responder},
    interests::Interest,
    lookup,
    message::{self, OutgoingRelay},
    socket::MESH_TIMEOUT,
};

/// Makes requests on an [`Actor`](crate::Actor)'s connection. It is cheap to clone.
///
/// Calls run side by side: each is sent without waiting for the answers to earlier ones, and gets
/// the answer that names its envelope. Heartbeats and events go on meanwhile. Up to
/// [`Self::MAX_IN_FLIGHT`] calls are in flight at once, and the rest wait in order.
///
/// Every call is safe to cancel, though the mesh may still act on it. A handle does not keep its
/// actor alive.
///
/// # Errors
///
/// Every call can fail with:
///
/// - [`Error::Refused`], if the mesh refuses the request;
/// - [`Error::Closed`], if the connection breaks before the answer comes, or is still broken. The
///   actor reconnects by itself, but does not repeat the request, which may have taken effect;
/// - [`Error::TimedOut`], if the call has taken 15 seconds, including any wait to be sent;
/// - [`Error::Ended`], if the actor was dropped or has stopped for good;
/// - [`Error::Unusable`], if the answer makes no sense.
///
/// # Example
///
/// ```no_run
/// # async fn example(actor: actrix_client::Actor) -> Result<(), actrix_client::Error> {
/// let handle = actor.handle();
/// let (types, spec) = tokio::try_join!(handle.discover(None, 64), handle.service_spec("echo"))?;
/// println!("{} types are connected, and echo is at {}", types.len(), spec.fingerprint);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Handle {
    id: ActorId,
    /// The queue of the task that drives the connection. Calls are boxed, because a channel
    /// allocates room for dozens of items even while it is idle.
    calls: mpsc::Sender<Box<Call>>,
    /// Each call in flight holds one permit.
    in_flight: Arc<Semaphore>,
}

impl Handle {
    /// How many calls may be in flight at once, on all the handles of one actor together: 256.
    ///
    /// The actor's own heartbeats and renewals do not count, and never wait for a place.
    pub const MAX_IN_FLIGHT: usize = MAX_CALLS_IN_FLIGHT;

    /// The first handle of the actor `id`, whose connection is served by the reader of `calls`.
    pub(crate) fn new(id: ActorId, calls: mpsc::Sender<Box<Call>>) -> Self {
        Self {
            id,
            calls,
            in_flight: Arc::new(Semaphore::new(MAX_CALLS_IN_FLIGHT)),
        }
    }

    /// The actor's id.
    pub fn id(&self) -> &ActorId {
        &self.id
    }

    /// The actor's identity as of its latest renewal, which holds its TURN name and password.
    ///
    /// This sends nothing to the mesh.
    pub async fn identity(&self) -> Result<Identity, Error> {
        self.call(Call::Identity).await
    }

    /// Sends any request, and waits for its answer.
    ///
    /// A subscription that is made this way is not asked for again after a reconnect.
    pub async fn request(&self, payload: request::Payload) -> Result<reply::Payload, Error> {
        self.request_with_effect(payload, Effect::None).await
    }

    /// Finds up to `count` connected instances of the type `to` that admit this actor.
    pub async fn route(&self, to: &ActorType, count: u32) -> Result<Vec<ActorId>, Error> {
        self.route_by(lookup::route_request(to, count)).await
    }

    /// Works like [`Self::route`], with ranking factors and filters. The best instance is first.
    pub async fn route_by(&self, request: request::Route) -> Result<Vec<ActorId>, Error> {
        let answer = self.request(request::Payload::Route(request)).await?;
        lookup::read_route(answer)
    }

    /// Lists up to `limit` types that have a connected instance which admits this actor.
    ///
    /// With a `manufacturer`, only its types are listed. The mesh gives 1,024 types at most.
    pub async fn discover(
        &self,
        manufacturer: Option<&str>,
        limit: u32,
    ) -> Result<Vec<DiscoveredType>, Error> {
        let payload = lookup::discovery_request(manufacturer, limit);
        let answer = self.request(payload).await?;
        lookup::read_discovery(answer, self.id.generation())
    }

    /// Fetches the spec that is called `name`, with its `.proto` files.
    ///
    /// # Errors
    ///
    /// The refusal has the code 404 if no connected actor that admits this one has such a spec.
    pub async fn service_spec(&self, name: &str) -> Result<ServiceSpec, Error> {
        let answer = self.request(lookup::spec_request(name)).await?;
        lookup::read_spec(answer)
    }

    /// Asks for an [`Event::Up`](crate::Event::Up) whenever an actor of the type `to` connects and
    /// admits this one. The subscription outlasts reconnects.
    pub async fn subscribe(&self, to: &ActorType) -> Result<(), Error> {
        self.add_interest(Interest::Type(to.clone())).await
    }

    /// Undoes [`Self::subscribe`]. Even if this fails, a reconnect does not subscribe again.
    pub async fn unsubscribe(&self, from: &ActorType) -> Result<(), Error> {
        self.remove_interest(Interest::Type(from.clone())).await
    }

    /// Asks for an [`Event::Mail`](crate::Event::Mail) for each broadcast to `topic`. The
    /// membership outlasts reconnects.
    ///
    /// The empty topic stands for the envelopes that are posted to this actor itself.
    pub async fn join(&self, topic: &str) -> Result<(), Error> {
        self.add_interest(Interest::Topic(topic.to_owned())).await
    }

    /// Undoes [`Self::join`]. Even if this fails, a reconnect does not join again.
    pub async fn leave(&self, topic: &str) -> Result<(), Error> {
        let interest = Interest::Topic(topic.to_owned());
        self.remove_interest(interest).await
    }

    /// Sends a capability envelope to an actor of the same realm that has joined the empty topic.
    pub async fn post(&self, to: &ActorId, envelope: Bytes) -> Result<(), Error> {
        self.request(message::post(to, envelope)).await?;
        Ok(())
    }

    /// Sends a capability envelope to the actors of this realm that have joined `topic`.
    pub async fn broadcast(&self, topic: &str, envelope: Bytes) -> Result<(), Error> {
        self.request(message::broadcast(topic, envelope)).await?;
        Ok(())
    }

    /// Sends a signal to the actor `to`. Signals that are sent one after another stay in order.
    ///
    /// The mesh does not confirm a relay, so success means only that it was sent. A refusal comes
    /// later, as an [`Event::RelayRefused`](crate::Event::RelayRefused) with this id.
    pub async fn relay(&self, to: &ActorId, signal: &Signal) -> Result<RelayId, Error> {
        let relay = OutgoingRelay::signal(to, signal);
        self.call(|responder| Call::Relay { relay, responder })
            .await
    }

    /// Asks the mesh whether this actor or `with` makes the offer.
    ///
    /// Both get an [`Event::Role`](crate::Event::Role). A refusal comes instead as an
    /// [`Event::RelayRefused`](crate::Event::RelayRefused) with this id.
    pub async fn negotiate(&self, with: &ActorId) -> Result<RelayId, Error> {
        let relay = OutgoingRelay::negotiation(&self.id, with);
        self.call(|responder| Call::Relay { relay, responder })
            .await
    }

    /// Takes the actor out of the directory, so that nobody finds it on this connection.
    ///
    /// Drop the actor afterwards, since a reconnect would list it again.
    pub async fn unregister(&self) -> Result<(), Error> {
        self.request(message::unregister(&self.id)).await?;
        Ok(())
    }

    /// Asks for the events of `interest`, on this socket and on later ones.
    async fn add_interest(&self, interest: Interest) -> Result<(), Error> {
        let payload = interest.start_request();
        let effect = Effect::Add(interest);
        self.request_with_effect(payload, effect).await?;
        Ok(())
    }

    /// Stops the events of `interest`, on this socket and on later ones.
    async fn remove_interest(&self, interest: Interest) -> Result<(), Error> {
        let payload = interest.stop_request();
        let effect = Effect::Remove(interest);
        self.request_with_effect(payload, effect).await?;
        Ok(())
    }

    /// Sends a request that has `effect` on the actor's interests, and waits for its answer.
    async fn request_with_effect(
        &self,
        payload: request::Payload,
        effect: Effect,
    ) -> Result<reply::Payload, Error> {
        self.call(|responder| {
            Call::Request(RequestCall {
                payload,
                effect,
                responder,
            })
        })
        .await
    }

    /// Waits for a place among the calls in flight, makes the call, and waits for its outcome.
    async fn call<T>(&self, make_call: impl FnOnce(Responder<T>) -> Call) -> Result<T, Error> {
        let (responder, outcome) = oneshot::channel();
        let call = Box::new(make_call(responder));

        // The channels close only when the task that drives the connection is gone.
        let exchange = async {
            let _permit = self.in_flight.acquire().await.map_err(|_| Error::Ended)?;
            self.calls.send(call).await.map_err(|_| Error::Ended)?;
            outcome.await.map_err(|_| Error::Ended)?
        };

        let outcome = timeout(MESH_TIMEOUT, exchange).await;
        outcome.map_err(|_| Error::TimedOut)?
    }
}
