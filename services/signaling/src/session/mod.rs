//! One connection's conversation with the mesh, whatever carries it.

mod identity;
mod lookups;
mod mail;
mod requests;

use std::{net::IpAddr, sync::Arc, time::Duration};

use actrix_host::{Limiter, Rate};
use actrix_identity::{ActorId, ActorType, Refusal};
use actrix_proto::{
    Message,
    frame::{Envelope, envelope::Flow, reply, request},
};
use bytes::Bytes;
use tracing::{Instrument, Span};

use self::identity::{Unproven, Verified};
use crate::{
    Hub,
    directory::Entry,
    envelope,
    limits::{MAX_HEADER_BYTES, Slots},
    link::Link,
    metrics::{Counted, Kind},
    query::Query,
};

/// Refusing costs too. A connection that draws more refusals than this is read more slowly.
const REFUSALS: Rate = Rate {
    per_second: 50,
    burst: 5000,
};
/// Heartbeats and renewals that pass even while the realm is over its rate: an actor that misses them is lost.
const LIFELINE: Rate = Rate {
    per_second: 1,
    burst: 2,
};
/// A message counts once more for each of these that it holds.
const BYTES_PER_MESSAGE: usize = 8 * 1024;
const PAUSE: Duration = Duration::from_millis(20);

pub(crate) struct Session {
    hub: Arc<Hub>,
    pub link: Arc<Link>,
    address: IpAddr,
    /// Exactly one of these two is set.
    me: Option<Arc<Entry>>,
    unproven: Option<Box<Unproven>>,
    /// The credentials that have verified, newest first. Two, because messages with the old one trail a renewal.
    verified: [Option<Verified>; 2],
    /// It has unregistered, and is not listed again.
    unregistered: bool,
    subscriptions: Vec<ActorType>,
    topics: Vec<String>,
    messages: Limiter,
    realm_messages: Option<Arc<Limiter>>,
    lifeline: Limiter,
    verifications: Limiter,
    refusals: Limiter,
    _slots: Slots,
    /// Last, so that the gauge falls only when the slots are free.
    _counted: Counted,
}

impl Session {
    /// Admits a connection. An actor that brings a live credential is listed before this returns.
    pub(crate) async fn open(
        hub: &Arc<Hub>,
        address: IpAddr,
        query: &str,
    ) -> Result<Box<Self>, Refusal> {
        if let Some(reason) = hub.lifecycle.unready() {
            return Err(Refusal::unavailable(format_args!(
                "this replica is {reason}"
            )));
        }
        hub.limiters.request(address)?;
        let mut query = Query::parse(query)?;
        let (claim, slots) = (query.claim.take(), hub.limiters.connection(address)?);
        let expected = claim.as_ref().map(|(actor, _)| actor.clone());
        let link = Link::new(
            query.answers_only,
            expected.as_ref().map(|actor| actor.serial),
            hub.prove_by(expected.as_ref()),
        );
        let limited = |rate: Rate| {
            Limiter::new(
                if hub.config.limits.messages_per_actor.per_second == 0 {
                    Rate::default()
                } else {
                    rate
                },
                &hub.clock,
            )
        };
        let mut session = Box::new(Self {
            unproven: Some(Box::new(Unproven {
                expected,
                query,
                _slots: hub.limiters.unproven(address)?,
            })),
            me: None,
            verified: [None, None],
            unregistered: false,
            subscriptions: Vec::new(),
            topics: Vec::new(),
            messages: limited(hub.config.limits.messages_per_actor),
            realm_messages: None,
            lifeline: Limiter::new(LIFELINE, &hub.clock),
            verifications: limited(identity::VERIFICATIONS),
            refusals: limited(REFUSALS),
            hub: hub.clone(),
            link: link.clone(),
            address,
            _slots: slots,
            _counted: Counted::new(),
        });
        hub.links.insert(link.id, link);
        if let Some((actor, credential)) = claim {
            session.reconnect(&actor, credential).await?;
        }
        Ok(session)
    }

    /// For a frame that is no message, such as a WebSocket ping: it costs something, so it counts.
    pub(crate) async fn idle(&mut self) {
        if !self.messages.take(1) {
            self.slow_down().await;
        }
    }

    async fn slow_down(&mut self) {
        if !self.refusals.take(1) {
            Box::pin(tokio::time::sleep(PAUSE)).await;
        }
    }

    pub(crate) async fn handle(&mut self, frame: Bytes) {
        let now = self.hub.clock.unix();
        let weight = (1 + (frame.len() / BYTES_PER_MESSAGE) as u32)
            .min(self.hub.config.limits.messages_per_actor.burst.max(1));
        let (refusal, reply_for) = match Envelope::decode(frame) {
            Err(error) => (Refusal::invalid("envelope", error), None),
            Ok(envelope)
                if [
                    envelope.envelope_id.as_str(),
                    envelope.traceparent(),
                    envelope.tracestate(),
                ]
                .iter()
                .any(|text| text.len() > MAX_HEADER_BYTES) =>
            {
                (
                    Refusal::invalid(
                        "envelope",
                        "envelope_id, traceparent and tracestate may have 512 bytes each",
                    ),
                    None,
                )
            }
            Ok(Envelope {
                envelope_version: 1 | 2,
                flow: Some(Flow::Error(_)),
                ..
            }) => return self.idle().await,
            Ok(
                envelope @ Envelope {
                    envelope_version: 1 | 2,
                    flow: Some(Flow::Hello(_) | Flow::Request(_) | Flow::Relay(_)),
                    ..
                },
            ) => {
                return self.answer(envelope, weight, now).await;
            }
            Ok(Envelope {
                envelope_version: 1 | 2,
                envelope_id,
                ..
            }) => (
                Refusal::invalid("flow", "it is not one that an actor may send"),
                Some(envelope_id),
            ),
            Ok(envelope) => (
                Refusal::invalid("envelope_version", "it must be 1 or 2"),
                Some(envelope.envelope_id),
            ),
        };
        self.link
            .outbox
            .push(envelope::unreadable(refusal, reply_for, now));
        self.slow_down().await;
    }

    async fn answer(&mut self, envelope: Envelope, weight: u32, now: u64) {
        let Envelope {
            envelope_id,
            traceparent,
            tracestate,
            flow,
            ..
        } = envelope;
        let kind = flow.as_ref().map_or(Kind::Other, kind);
        kind.count();
        // The frequent messages are traced only when their sender asks for it.
        let span = match (kind, &traceparent) {
            (Kind::Register | Kind::Renew, _) | (_, Some(_)) => {
                let span = tracing::info_span!(
                    "message",
                    otel.name = kind.name(),
                    otel.kind = "server",
                    service = "signaling"
                );
                actrix_telemetry::continue_trace(
                    &span,
                    traceparent.as_deref(),
                    tracestate.as_deref(),
                );
                span
            }
            _ => Span::none(),
        };
        let outcome = async {
            if !self.messages.take(weight) {
                return Err(Refusal::too_many(
                    "this connection is over its rate of messages",
                ));
            }
            match flow {
                Some(Flow::Hello(hello)) => {
                    Box::pin(self.register(hello.register.unwrap_or_default()))
                        .await
                        .map(Some)
                }
                Some(Flow::Request(request)) => self.request(request, kind, now).await,
                Some(Flow::Relay(relay)) => {
                    let (me, _) = self.authenticate(&relay.credential, now).await?;
                    self.charge_realm(kind)?;
                    if self.unregistered {
                        return Err(Refusal::forbidden("this connection has unregistered"));
                    }
                    self.hub
                        .relay(
                            (&me, &self.link),
                            relay,
                            &envelope_id,
                            (traceparent, tracestate),
                            now,
                        )
                        .await
                        .map(|()| None)
                }
                _ => Ok(None),
            }
        };
        let outcome = outcome.instrument(span).await;
        let refused = outcome.is_err();
        let payload = outcome.unwrap_or_else(|refusal| {
            self.tap(|| ("out", "refusal", format!("{}: {refusal}", kind.name())));
            Some(match kind {
                Kind::Register => reply::Payload::Register(
                    crate::issuer::registration_refused(refusal)
                        .encode_to_vec()
                        .into(),
                ),
                _ => envelope::refusal(refusal),
            })
        });
        if let Some(payload) = payload {
            let target = self
                .me
                .as_ref()
                .map_or(&*envelope::NOBODY, |me| &me.wire_id)
                .clone();
            self.link
                .outbox
                .push(envelope::reply(target, payload, Some(envelope_id), now));
        }
        if refused {
            self.slow_down().await;
        }
    }

    fn charge_realm(&self, kind: Kind) -> Result<(), Refusal> {
        let within_rate = self
            .realm_messages
            .as_ref()
            .is_none_or(|limiter| limiter.take(1));
        if within_rate || (matches!(kind, Kind::Ping | Kind::Renew) && self.lifeline.take(1)) {
            return Ok(());
        }
        Err(Refusal::too_many("this realm is over its rate of messages"))
    }

    /// Who this connection is, or claims to be.
    fn actor(&self) -> Option<&ActorId> {
        self.me
            .as_ref()
            .map(|me| &me.id)
            .or_else(|| self.unproven.as_ref()?.expected.as_ref())
    }

    pub(crate) fn tap(&self, event: impl FnOnce() -> (&'static str, &'static str, String)) {
        if let Some(actor) = self.actor() {
            self.hub.taps.record(actor, &self.hub.clock, event);
        }
    }
}

fn kind(flow: &Flow) -> Kind {
    use request::Payload::*;
    match flow {
        Flow::Hello(_) => Kind::Register,
        Flow::Relay(_) => Kind::Relay,
        Flow::Request(request) => match &request.payload {
            Some(Ping(_)) => Kind::Ping,
            Some(Route(_)) => Kind::Route,
            Some(Renew(_)) => Kind::Renew,
            Some(Unregister(_)) => Kind::Unregister,
            Some(Discover(_)) => Kind::Discover,
            Some(GetSpec(_)) => Kind::Spec,
            Some(GetSigningKey(_)) => Kind::SigningKey,
            Some(Subscribe(_) | Unsubscribe(_) | Membership(_)) => Kind::Subscribe,
            Some(Mail(_)) => Kind::Mail,
            Some(Error(_)) | None => Kind::Other,
        },
        Flow::Reply(_) | Flow::Error(_) => Kind::Other,
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(me) = &self.me {
            self.hub.unlist(me, "disconnected");
            self.subscriptions
                .iter()
                .for_each(|actor_type| self.hub.subscribers.leave(actor_type, &self.link));
            self.topics
                .drain(..)
                .for_each(|topic| self.hub.topics.leave(&(me.id.realm, topic), &self.link));
        }
        self.link.outbox.close(crate::outbox::Close::ByClient);
        self.hub.links.remove(&self.link.id);
    }
}
