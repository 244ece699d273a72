//! The state of one identity on one socket, beneath both `Connection` and an actor's handles.
//!
//! A `Connection` sends one request and reads until its answer comes. The task that drives an
//! actor starts many calls, and then advances them together. Whichever of the two is reading,
//! every envelope goes through `dispatch`, so neither loses what was meant for the other.

use std::collections::VecDeque;

use actrix_identity::Generation;
use actrix_proto::{
    Message,
    frame::{self, Envelope, envelope::Flow, reply, request},
};
use bytes::Bytes;
use tokio::time::timeout;

use crate::{
    Error, Event, Identity, Mesh, Registration, RelayId, Socket,
    calls::{Call, Effect, PendingCalls, PendingRelay, PendingRequest, RequestCall},
    event::MAX_UNREAD_EVENTS,
    interests::{Interest, Interests},
    message::{self, OutgoingRelay},
    socket::MESH_TIMEOUT,
};

/// One identity, its current socket, and what must outlive that socket.
pub(crate) struct Session {
    mesh: Mesh,
    socket: Socket,
    identity: Identity,
    /// The identity's id, encoded once, because every message carries it.
    encoded_id: Bytes,
    /// The identity's credential, encoded once for the same reason.
    encoded_credential: Bytes,
    /// The events that arrived while an answer was awaited.
    unread_events: VecDeque<Event>,
    interests: Interests,
    pending: PendingCalls,
    /// The number in the latest [`RelayId`].
    last_relay_number: u64,
}

impl Session {
    /// Registers a new actor and connects it.
    pub(crate) async fn register(mesh: &Mesh, registration: &Registration) -> Result<Self, Error> {
        match registration.actor_type.generation() {
            Generation::Signed => {
                let identity = Identity::register(mesh, registration).await?;
                Self::open(mesh, identity).await
            }
            Generation::Sealed => {
                let parameters = registration.url_parameters();
                let mut socket = Socket::open(mesh, &parameters).await?;
                let answer = register_sealed(&mut socket, registration).await?;
                let identity = Identity::from_sealed_answer(answer, "", parameters)?;
                Ok(Self::new(mesh, socket, identity))
            }
        }
    }

    /// Connects an actor that has registered before.
    pub(crate) async fn open(mesh: &Mesh, identity: Identity) -> Result<Self, Error> {
        let socket = Socket::open(mesh, &identity.url_parameters()).await?;
        Ok(Self::new(mesh, socket, identity))
    }

    fn new(mesh: &Mesh, socket: Socket, identity: Identity) -> Self {
        Self {
            mesh: mesh.clone(),
            socket,
            encoded_id: identity.id.encode().into(),
            encoded_credential: identity.credential.encode().into(),
            identity,
            unread_events: VecDeque::new(),
            interests: Interests::default(),
            pending: PendingCalls::default(),
            last_relay_number: 0,
        }
    }

    pub(crate) fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    pub(crate) fn socket(&mut self) -> &mut Socket {
        &mut self.socket
    }

    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Makes all later messages carry a renewed identity.
    pub(crate) fn set_identity(&mut self, identity: Identity) {
        self.encoded_id = identity.id.encode().into();
        self.encoded_credential = identity.credential.encode().into();
        self.identity = identity;
    }

    /// Replaces the socket, and asks again for the interests of the old one.
    pub(crate) async fn reconnect(&mut self) -> Result<(), Error> {
        self.socket = Socket::open(&self.mesh, &self.identity.url_parameters()).await?;
        self.fail_calls(&Error::broken("it was replaced by a new one"));

        for payload in self.interests.start_requests() {
            self.request(payload).await?;
        }
        Ok(())
    }

    /// Renews the credential: over HTTP for a signed actor, and over the socket for a sealed one.
    pub(crate) async fn renew(&mut self) -> Result<(), Error> {
        let renewed = match self.identity.id.generation() {
            Generation::Signed => {
                let mut identity = self.identity.clone();
                identity.renew(&self.mesh).await?;
                identity
            }
            Generation::Sealed => {
                let payload = message::sealed_renewal(&self.identity.id);
                let answer = self.request(payload).await?;
                self.identity.after_sealed_renewal(answer)?
            }
        };

        self.set_identity(renewed);
        Ok(())
    }

    /// Sends a request, and reads until its answer comes.
    pub(crate) async fn request(
        &mut self,
        payload: request::Payload,
    ) -> Result<reply::Payload, Error> {
        let flow = self.request_flow(payload);
        let envelope_id = self.socket.send(flow).await?;

        let answer = timeout(MESH_TIMEOUT, self.read_until_answer(&envelope_id)).await;
        answer.map_err(|_| Error::TimedOut)?
    }

    /// Asks for the events of `interest`, and keeps it for later sockets if the mesh accepts.
    pub(crate) async fn add_interest(&mut self, interest: Interest) -> Result<(), Error> {
        self.request(interest.start_request()).await?;
        self.interests.insert(interest);
        Ok(())
    }

    /// Stops the events of `interest`. Even if that fails, no later socket asks for them.
    pub(crate) async fn remove_interest(&mut self, interest: Interest) -> Result<(), Error> {
        self.forget(&interest);
        self.request(interest.stop_request()).await?;
        Ok(())
    }

    /// Sends a relay whose refusal will be an [`Event::Refused`].
    pub(crate) async fn send_relay(&mut self, relay: OutgoingRelay) -> Result<(), Error> {
        let flow = self.relay_flow(relay);
        self.socket.send(flow).await?;
        Ok(())
    }

    /// Sends a relay whose refusal will be an [`Event::RelayRefused`].
    pub(crate) async fn send_relay_with_id(
        &mut self,
        relay: OutgoingRelay,
    ) -> Result<RelayId, Error> {
        let id = self.next_relay_id();
        let envelope = self.socket.envelope(id.to_string(), self.relay_flow(relay));
        let frame = Bytes::from(envelope.encode_to_vec());

        self.socket.send_frame(frame).await?;
        Ok(id)
    }

    /// Waits for the next event, for as long as it takes. It is safe to cancel.
    pub(crate) async fn next_event(&mut self) -> Result<Event, Error> {
        if let Some(event) = self.unread_events.pop_front() {
            return Ok(event);
        }

        loop {
            let envelope = self.socket.receive().await?;
            if let Some(event) = self.dispatch(envelope) {
                return Ok(event);
            }
        }
    }

    /// Whether the socket has taken all earlier calls. Starting calls only then bounds its queue.
    pub(crate) fn is_ready_for_call(&self) -> bool {
        self.socket.is_queue_written()
    }

    /// Queues a call for [`Self::advance`] to send, unless its caller has already given up.
    pub(crate) fn start_call(&mut self, call: Call) {
        match call {
            Call::Request(request) => self.start_request(request),
            Call::Relay { responder, .. } if responder.is_closed() => {}
            Call::Relay { relay, responder } => {
                let id = self.next_relay_id();
                let envelope = self.socket.envelope(id.to_string(), self.relay_flow(relay));
                self.socket.queue(&envelope);
                self.pending.add_relay(PendingRelay { id, responder });
            }
            Call::Identity(responder) => {
                _ = responder.send(Ok(self.identity.clone()));
            }
        }
    }

    /// Handles a call while there is no working socket: if it needs one, it ends with `error`.
    pub(crate) fn reject_call(&mut self, call: Call, error: &Error) {
        match call {
            Call::Request(request) => {
                if let Effect::Remove(interest) = &request.effect {
                    self.forget(interest);
                }
                _ = request.responder.send(Err(error.clone()));
            }
            Call::Relay { responder, .. } => {
                _ = responder.send(Err(error.clone()));
            }
            Call::Identity(_) => self.start_call(call),
        }
    }

    /// Ends all calls that are under way with `error`.
    pub(crate) fn fail_calls(&mut self, error: &Error) {
        self.pending.fail_all(error);
    }

    /// Gives the senders of queued relays their ids, if the socket has written those relays.
    pub(crate) fn confirm_written_relays(&mut self) {
        if self.socket.is_queue_written() {
            self.pending.confirm_relays();
        }
    }

    /// Writes the started calls and reads, until either makes progress. It is safe to cancel.
    ///
    /// It gives an event if that was the progress. Answers go straight to their callers.
    pub(crate) async fn advance(&mut self) -> Result<Option<Event>, Error> {
        if let Some(event) = self.unread_events.pop_front() {
            return Ok(Some(event));
        }

        match self.socket.advance().await? {
            Some(envelope) => Ok(self.dispatch(envelope)),
            None => Ok(None),
        }
    }

    /// Queues a request, and notes where its answer goes.
    fn start_request(&mut self, request: RequestCall) {
        let adds = match request.effect {
            Effect::None => None,
            Effect::Add(interest) => Some(interest),
            Effect::Remove(interest) => {
                self.forget(&interest);
                None
            }
        };

        let responder = request.responder;
        if responder.is_closed() {
            return;
        }

        let envelope_id = self.socket.next_envelope_id();
        let flow = self.request_flow(request.payload);
        let envelope = self.socket.envelope(envelope_id, flow);
        self.socket.queue(&envelope);

        let pending = PendingRequest { adds, responder };
        self.pending.add_request(envelope.envelope_id, pending);
    }

    /// Reads until the answer to the envelope `envelope_id`, and keeps the events that precede it.
    async fn read_until_answer(&mut self, envelope_id: &str) -> Result<reply::Payload, Error> {
        loop {
            let envelope = self.socket.receive().await?;
            if envelope.reply_for() == envelope_id {
                return message::read_answer(envelope);
            }

            let Some(event) = self.dispatch(envelope) else {
                continue;
            };
            if self.unread_events.len() >= MAX_UNREAD_EVENTS {
                self.unread_events.pop_front();
                tracing::warn!("dropped an event that was never read");
            }
            self.unread_events.push_back(event);
        }
    }

    /// Passes an envelope to the call that it answers, or else reads it as an event.
    fn dispatch(&mut self, envelope: Envelope) -> Option<Event> {
        let Some(request) = self.pending.take_request(envelope.reply_for()) else {
            return Event::from_envelope(envelope, &self.identity.id);
        };

        let answer = message::read_answer(envelope);
        if answer.is_ok()
            && let Some(interest) = request.adds
        {
            self.interests.insert(interest);
        }
        _ = request.responder.send(answer);
        None
    }

    /// Makes sure that no later socket asks for `interest`.
    fn forget(&mut self, interest: &Interest) {
        self.interests.remove(interest);
        self.pending.cancel_adding(interest);
    }

    fn next_relay_id(&mut self) -> RelayId {
        self.last_relay_number += 1;
        RelayId(self.last_relay_number)
    }

    /// Adds this actor's id and credential to a request.
    fn request_flow(&self, payload: request::Payload) -> Flow {
        Flow::Request(frame::Request {
            source: self.encoded_id.clone(),
            credential: self.encoded_credential.clone(),
            payload: Some(payload),
        })
    }

    /// Adds this actor's id and credential to a relay.
    fn relay_flow(&self, relay: OutgoingRelay) -> Flow {
        Flow::Relay(frame::Relay {
            source: self.encoded_id.clone(),
            credential: self.encoded_credential.clone(),
            target: relay.target,
            payload: Some(relay.payload),
        })
    }
}

/// Sends a sealed actor's registration as the first message of `socket`, and gives the answer.
async fn register_sealed(
    socket: &mut Socket,
    registration: &Registration,
) -> Result<reply::Payload, Error> {
    let hello = frame::Hello {
        register: Some(registration.to_sealed().encode_to_vec().into()),
    };
    let envelope_id = socket.send(Flow::Hello(hello)).await?;

    let read_until_answer = async {
        loop {
            let envelope = socket.receive().await?;
            if envelope.reply_for() == envelope_id {
                return message::read_answer(envelope);
            }
        }
    };
    let answer = timeout(MESH_TIMEOUT, read_until_answer).await;
    answer.map_err(|_| Error::TimedOut)?
}
