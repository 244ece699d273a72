//! A session: the state of one actor's connection that only the connection's own task touches, and
//! the handling of that connection's messages. It is the same whatever transport carries them.

mod authentication;
mod context;
mod credentials;
mod heartbeat;
mod incoming;
mod lookups;
mod memberships;
mod rates;
mod registration;
mod requests;

use std::{net::IpAddr, sync::Arc};

use actrix_identity::{CloseReason, Refusal};
use actrix_proto::{Message, frame::reply::Payload};
use actrix_time::UnixTime;
use bytes::Bytes;
use tracing::Instrument;

use self::{
    authentication::{Authentication, Unauthenticated},
    context::SessionContext,
    credentials::VerifiedCredentials,
    incoming::{Body, Incoming, Malformed},
    memberships::Memberships,
    rates::Rates,
};
use crate::{
    connection::Connection,
    directory::LocalActor,
    envelope::{self, TraceContext},
    limits::Permit,
    metrics::{self, ConnectionGaugeGuard, MessageKind},
    parts::Parts,
    presence::UnlistReason,
    query::Query,
    registration_wire::registration_refused,
    tap::Event,
};

/// One actor's connection, from its admission to its end. Dropping the session unlists the actor.
pub(crate) struct Session {
    context: SessionContext,
    authentication: Authentication,
    memberships: Memberships,
    rates: Rates,
    /// This counts against the cap on connections.
    _permit: Permit,
    /// This is dropped last, so that the gauge falls only once the permits are free.
    _gauge: ConnectionGaugeGuard,
}

/// What is known about a message beside its body.
struct Arrival<'a> {
    envelope_id: &'a str,
    kind: MessageKind,
    /// How many messages it counts as.
    weight: u32,
    now: UnixTime,
}

impl Session {
    /// Admits a connection from `address`, whose URL has the `query`. An actor that brings a live
    /// credential is listed before this returns.
    pub(crate) async fn open(
        parts: &Arc<Parts>,
        address: IpAddr,
        query: &str,
    ) -> Result<Box<Self>, Refusal> {
        let readiness = parts.lifecycle.readiness();
        if !readiness.is_ready() {
            return Err(Refusal::unavailable(format!("this replica is {readiness}")));
        }
        parts.limiters.charge_request(address)?;

        let mut query = Query::parse(query)?;
        let claim = query.claim.take();
        let permit = parts.limiters.admit_connection(address)?;
        let pending = Unauthenticated {
            claimed: claim.as_ref().map(|claim| claim.actor.clone()),
            query,
            _permit: parts.limiters.admit_unauthenticated(address)?,
        };

        let mut session = Self::new(parts, address, pending, permit);
        if let Some(claim) = claim {
            let authentication = &mut session.authentication;
            authentication.reconnect(&session.context, claim).await?;
        }
        Ok(session)
    }

    /// Builds the session of an admitted connection, and adds that to the open connections.
    fn new(
        parts: &Arc<Parts>,
        address: IpAddr,
        pending: Unauthenticated,
        permit: Permit,
    ) -> Box<Self> {
        let claimed = pending.claimed.as_ref();
        let standing = parts.standing.get();
        let now = parts.clock.now();
        let deadline = parts
            .timing
            .authentication_deadline(claimed, &standing, now);

        let claimed_serial = claimed.map(|actor| actor.serial);
        let connection = Connection::new(pending.query.answers_only, claimed_serial, deadline);
        parts.connections.insert(connection.clone());

        let credentials = VerifiedCredentials::new(parts.messages_per_actor, &parts.clock);
        Box::new(Self {
            context: SessionContext {
                parts: parts.clone(),
                connection,
                address,
            },
            authentication: Authentication::new(pending, credentials),
            memberships: Memberships::default(),
            rates: Rates::new(parts.messages_per_actor, &parts.clock),
            _permit: permit,
            _gauge: ConnectionGaugeGuard::new(),
        })
    }

    /// The part of the connection that other tasks share.
    pub(crate) fn connection(&self) -> &Arc<Connection> {
        &self.context.connection
    }

    /// Charges for a frame that gets no answer from the session, such as a WebSocket ping. Reading
    /// it has a cost, so it counts as a message.
    pub(crate) async fn charge_ignored_frame(&self) {
        if !self.rates.charge_connection(1) {
            self.rates.charge_refusal().await;
        }
    }

    /// Handles a frame that should hold an envelope, and puts any answer into the outbox.
    pub(crate) async fn handle(&mut self, frame: Bytes) {
        let now = self.context.parts.clock.now();
        let weight = rates::weight(frame.len(), self.context.parts.messages_per_actor);

        match incoming::decode(frame) {
            Ok(Some(message)) => self.answer(message, weight, now).await,
            Ok(None) => self.charge_ignored_frame().await,
            Err(Malformed {
                refusal,
                envelope_id,
            }) => {
                let error = envelope::protocol_error(refusal, envelope_id, now);
                self.connection().outbox.push(error);
                self.rates.charge_refusal().await;
            }
        }
    }

    /// Records in the metrics and the taps why the connection has ended.
    pub(crate) fn record_close(&self, close: CloseReason) {
        self.tap(|| Event::connection("closed", close.reason().to_owned()));
        metrics::count_close(close);
    }

    /// Serves a message inside its span, and sends its reply or its refusal.
    async fn answer(&mut self, message: Incoming, weight: u32, now: UnixTime) {
        let kind = message.kind;
        metrics::count_message(kind);

        let span = message.span();
        let arrival = Arrival {
            envelope_id: &message.envelope_id,
            kind,
            weight,
            now,
        };
        let outcome = self
            .serve(message.body, message.trace, arrival)
            .instrument(span)
            .await;

        match outcome {
            Ok(None) => {}
            Ok(Some(payload)) => self.reply(payload, message.envelope_id, now),
            Err(refusal) => {
                self.refuse(refusal, kind, message.envelope_id, now);
                self.rates.charge_refusal().await;
            }
        }
    }

    /// Charges for a message, authenticates it and carries it out. Returns the payload of its reply
    /// if it gets one; a signal that is forwarded gets none.
    async fn serve(
        &mut self,
        body: Body,
        trace: TraceContext,
        arrival: Arrival<'_>,
    ) -> Result<Option<Payload>, Refusal> {
        if !self.rates.charge_connection(arrival.weight) {
            return Err(Refusal::too_many(
                "this connection is over its rate of messages",
            ));
        }

        let context = &self.context;
        let authentication = &mut self.authentication;
        let now = arrival.now;

        match body {
            Body::Register(request) => {
                // This is boxed, so that it does not enlarge the future of every other message.
                let payload =
                    Box::pin(registration::register(context, authentication, request)).await?;
                Ok(Some(payload))
            }
            Body::Request(request) => {
                let caller = authentication
                    .authenticate(context, &request.credential, now)
                    .await?;
                self.rates
                    .charge_realm(authentication.realm_limiter(), arrival.kind)?;
                context.parts.taps.record(&caller.entry.id, || {
                    Event::incoming(arrival.kind.name(), String::new())
                });

                let memberships = &mut self.memberships;
                requests::serve(context, authentication, memberships, &caller, request, now).await
            }
            Body::Signal(signal) => {
                let caller = authentication
                    .authenticate(context, &signal.credential, now)
                    .await?;
                self.rates
                    .charge_realm(authentication.realm_limiter(), arrival.kind)?;
                if authentication.has_unregistered() {
                    return Err(Refusal::forbidden("this connection has unregistered"));
                }

                let sender = LocalActor {
                    entry: &caller.entry,
                    connection: &context.connection,
                };
                let signals = &context.parts.signals;
                signals
                    .forward(sender, signal, arrival.envelope_id, trace, now)
                    .await?;
                Ok(None)
            }
        }
    }

    /// Queues the reply to the envelope `envelope_id`.
    fn reply(&self, payload: Payload, envelope_id: String, now: UnixTime) {
        let target = match self.authentication.entry() {
            Some(entry) => entry.wire_id.clone(),
            None => envelope::blank_id(),
        };
        let reply = envelope::reply(target, payload, Some(envelope_id), now);
        self.connection().outbox.push(reply);
    }

    /// Queues the refusal of the envelope `envelope_id`, which held a message of this `kind`.
    fn refuse(&self, refusal: Refusal, kind: MessageKind, envelope_id: String, now: UnixTime) {
        self.tap(|| Event::outgoing("refusal", format!("{}: {refusal}", kind.name())));

        let payload = if kind == MessageKind::Register {
            // The protocol carries the refusal of a registration inside a `RegisterResponse`.
            let response = registration_refused(refusal);
            Payload::Register(response.encode_to_vec().into())
        } else {
            envelope::refusal_payload(refusal)
        };
        self.reply(payload, envelope_id, now);
    }

    /// Records an event for the taps on the actor that the connection is, or claims to be.
    fn tap(&self, build_event: impl FnOnce() -> Event) {
        if let Some(actor) = self.authentication.actor() {
            self.context.parts.taps.record(actor, build_event);
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let context = &self.context;

        if let Some(entry) = self.authentication.entry() {
            let presence = &context.parts.presence;
            presence.unlist(entry, UnlistReason::Disconnected);
            self.memberships.leave_all(context, entry.id.realm);
        }

        // Closing the outbox gives its share of the memory budget back.
        context.connection.outbox.close(CloseReason::ByClient);
        context.parts.connections.remove(&context.connection);
    }
}
