//! The low-level interface: one identity on one socket, doing one thing at a time.

use actrix_identity::{ActorId, ActorType};
use actrix_proto::{
    actr::{Ping, Pong, ServiceSpec},
    frame::{reply, request},
};
use bytes::Bytes;

use crate::{
    DiscoveredType, Error, Event, Identity, Mesh, Registration, RelayId, Signal, Socket,
    interests::Interest,
    lookup,
    message::{self, OutgoingRelay},
    session::Session,
};

/// An actor's connection to the mesh, which does only what it is told.
///
/// Its owner must send heartbeats, renew and reconnect. An [`Actor`](crate::Actor) does all three.
///
/// Events that arrive while an answer is awaited are kept for [`Self::next_event`]. Beyond 4,096
/// of them, the oldest is dropped.
///
/// # Errors
///
/// Every method that talks to the mesh can fail with:
///
/// - [`Error::Refused`], if the mesh refuses the request;
/// - [`Error::Closed`], if the socket has ended;
/// - [`Error::TimedOut`], if the mesh does not take the request, or answer it, within 15 seconds;
/// - [`Error::Unusable`], if the answer makes no sense.
pub struct Connection {
    pub(crate) session: Session,
}

impl Connection {
    /// Registers a new actor and connects it.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] for a wrong secret or an unknown realm, [`Error::Unreachable`], or one of
    /// the [errors of any request](Self#errors).
    pub async fn register(mesh: &Mesh, registration: &Registration) -> Result<Self, Error> {
        let session = Session::register(mesh, registration).await?;
        Ok(Self { session })
    }

    /// Connects an actor that has registered before. This displaces any other connection of it.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the mesh does not accept the credential, [`Error::Unreachable`], or
    /// [`Error::TimedOut`].
    pub async fn open(mesh: &Mesh, identity: Identity) -> Result<Self, Error> {
        let session = Session::open(mesh, identity).await?;
        Ok(Self { session })
    }

    /// Replaces the socket, and asks again for the subscriptions and topics of the old one.
    ///
    /// # Errors
    ///
    /// As for [`Self::open`], and then the [errors of any request](Self#errors).
    pub async fn reconnect(&mut self) -> Result<(), Error> {
        self.session.reconnect().await
    }

    /// The actor's id.
    pub fn id(&self) -> &ActorId {
        &self.identity().id
    }

    /// The actor's identity as of its latest renewal.
    pub fn identity(&self) -> &Identity {
        self.session.identity()
    }

    /// The socket itself, for protocol frames that no method here makes.
    #[doc(hidden)]
    pub fn socket(&mut self) -> &mut Socket {
        self.session.socket()
    }

    /// Sends any request, and waits for its answer.
    ///
    /// A subscription that is made this way is not asked for again after a reconnect.
    pub async fn request(&mut self, payload: request::Payload) -> Result<reply::Payload, Error> {
        self.session.request(payload).await
    }

    /// Sends a heartbeat that reports `load`. A warning in the answer means that it is time to
    /// [renew](Self::renew).
    pub async fn ping(&mut self, load: Ping) -> Result<Pong, Error> {
        let answer = self.session.request(request::Payload::Ping(load)).await?;
        message::read_pong(answer)
    }

    /// Replaces the credential with a fresh one. The id stays the same.
    ///
    /// # Errors
    ///
    /// A refusal with the code 401 means that the identity has ended. A signed actor renews over
    /// HTTP, so it can also get [`Error::Unreachable`].
    pub async fn renew(&mut self) -> Result<(), Error> {
        self.session.renew().await
    }

    /// Finds up to `count` connected instances of the type `to` that admit this actor.
    pub async fn route(&mut self, to: &ActorType, count: u32) -> Result<Vec<ActorId>, Error> {
        self.route_by(lookup::route_request(to, count)).await
    }

    /// Works like [`Self::route`], with ranking factors and filters. The best instance is first.
    pub async fn route_by(&mut self, request: request::Route) -> Result<Vec<ActorId>, Error> {
        let payload = request::Payload::Route(request);
        let answer = self.session.request(payload).await?;
        lookup::read_route(answer)
    }

    /// Lists up to `limit` types that have a connected instance which admits this actor.
    ///
    /// With a `manufacturer`, only its types are listed. The mesh gives 1,024 types at most.
    pub async fn discover(
        &mut self,
        manufacturer: Option<&str>,
        limit: u32,
    ) -> Result<Vec<DiscoveredType>, Error> {
        let payload = lookup::discovery_request(manufacturer, limit);
        let answer = self.session.request(payload).await?;
        lookup::read_discovery(answer, self.id().generation())
    }

    /// Fetches the spec that is called `name`, with its `.proto` files.
    ///
    /// # Errors
    ///
    /// The refusal has the code 404 if no connected actor that admits this one has such a spec.
    pub async fn service_spec(&mut self, name: &str) -> Result<ServiceSpec, Error> {
        let answer = self.session.request(lookup::spec_request(name)).await?;
        lookup::read_spec(answer)
    }

    /// Asks for an [`Event::Up`] whenever an actor of the type `to` connects and admits this one.
    pub async fn subscribe(&mut self, to: &ActorType) -> Result<(), Error> {
        let interest = Interest::Type(to.clone());
        self.session.add_interest(interest).await
    }

    /// Undoes [`Self::subscribe`]. Even if this fails, a reconnect does not subscribe again.
    pub async fn unsubscribe(&mut self, from: &ActorType) -> Result<(), Error> {
        let interest = Interest::Type(from.clone());
        self.session.remove_interest(interest).await
    }

    /// Asks for an [`Event::Mail`] for each broadcast to `topic`.
    ///
    /// The empty topic stands for the envelopes that are posted to this actor itself.
    pub async fn join(&mut self, topic: &str) -> Result<(), Error> {
        let interest = Interest::Topic(topic.to_owned());
        self.session.add_interest(interest).await
    }

    /// Undoes [`Self::join`]. Even if this fails, a reconnect does not join again.
    pub async fn leave(&mut self, topic: &str) -> Result<(), Error> {
        let interest = Interest::Topic(topic.to_owned());
        self.session.remove_interest(interest).await
    }

    /// Sends a capability envelope to an actor of the same realm that has joined the empty topic.
    pub async fn post(&mut self, to: &ActorId, envelope: Bytes) -> Result<(), Error> {
        self.session.request(message::post(to, envelope)).await?;
        Ok(())
    }

    /// Sends a capability envelope to the actors of this realm that have joined `topic`.
    pub async fn broadcast(&mut self, topic: &str, envelope: Bytes) -> Result<(), Error> {
        let payload = message::broadcast(topic, envelope);
        self.session.request(payload).await?;
        Ok(())
    }

    /// Sends a signal to the actor `to`.
    ///
    /// The mesh does not confirm a relay, so success means only that it was sent. A refusal comes
    /// later, as an [`Event::Refused`]. To learn which relay was refused, use
    /// [`Self::relay_with_id`].
    pub async fn relay(&mut self, to: &ActorId, signal: &Signal) -> Result<(), Error> {
        let relay = OutgoingRelay::signal(to, signal);
        self.session.send_relay(relay).await
    }

    /// Works like [`Self::relay`], but a refusal comes as an [`Event::RelayRefused`] with this id.
    pub async fn relay_with_id(&mut self, to: &ActorId, signal: &Signal) -> Result<RelayId, Error> {
        let relay = OutgoingRelay::signal(to, signal);
        self.session.send_relay_with_id(relay).await
    }

    /// Asks the mesh whether this actor or `with` makes the offer. Both get an [`Event::Role`].
    ///
    /// A refusal comes later, as an [`Event::Refused`].
    pub async fn negotiate(&mut self, with: &ActorId) -> Result<(), Error> {
        let relay = OutgoingRelay::negotiation(self.id(), with);
        self.session.send_relay(relay).await
    }

    /// Works like [`Self::negotiate`], but a refusal comes as an [`Event::RelayRefused`] with this
    /// id.
    pub async fn negotiate_with_id(&mut self, with: &ActorId) -> Result<RelayId, Error> {
        let relay = OutgoingRelay::negotiation(self.id(), with);
        self.session.send_relay_with_id(relay).await
    }

    /// Takes this actor out of the directory, so that nobody finds it. The socket stays open.
    pub async fn unregister(&mut self) -> Result<(), Error> {
        let payload = message::unregister(self.id());
        self.session.request(payload).await?;
        Ok(())
    }

    /// Waits for the next event, for as long as it takes. It is safe to cancel.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] if the socket has ended, or [`Error::Unusable`] for a message that is no
    /// envelope.
    pub async fn next_event(&mut self) -> Result<Event, Error> {
        self.session.next_event().await
    }
}
