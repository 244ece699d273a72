//! Forwards signals: the `ActrRelay` messages with which two actors set up a WebRTC connection.
//!
//! The sender's replica vouches for who is sending, and the target's replica decides whether it
//! may. A sender may reach a target whose ACL admits it. It may also answer a target that its own
//! ACL admits and that signalled first. Here an actor's ACL includes the rules of its realm.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use actrix_cache::StandingCache;
use actrix_identity::{ActorId, Refusal, Verdict};
use actrix_proto::{
    frame::Relay,
    mesh::{Forwarded, forwarded},
};
use actrix_time::UnixTime;
use bytes::Bytes;
use tracing::Span;

use super::{
    refusals::{target_congested, target_unreachable},
    roles::{self, Negotiator, Role},
    signal_check,
};
use crate::{
    connection::Conversation,
    directory::{LocalActor, Place},
    envelope::{self, TraceContext},
    presence::Presence,
    replication::Peer,
    standing::StandingSource,
    tap::{Event, Taps},
};

/// How a signal's sender stands towards its target, which only the sender's replica knows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SenderStance {
    /// The sender's ACL does not admit the target.
    DeniesTarget,
    /// The sender's ACL admits the target.
    AdmitsTarget,
    /// The sender's ACL admits the target, and the sender remembers that the target
    /// signalled first.
    AnswersCall,
}

/// A signal for which the sender's replica has vouched, and which the target's must yet judge.
struct VouchedSignal<'a> {
    sender: Negotiator<'a>,
    stance: SenderStance,
    /// The encoded envelope for the target. A role negotiation has none.
    frame: Option<Bytes>,
}

/// Forwards the signals of local actors, and delivers the signals that are sent to them.
pub(crate) struct SignalForwarder<S = StandingCache> {
    presence: Arc<Presence<S>>,
    standing: S,
    taps: Arc<Taps>,
}

impl<S: StandingSource> SignalForwarder<S> {
    pub(crate) fn new(presence: Arc<Presence<S>>, standing: S, taps: Arc<Taps>) -> Self {
        Self {
            presence,
            standing,
            taps,
        }
    }

    /// Forwards a signal that a local actor has sent in the envelope `envelope_id`.
    ///
    /// If the target is at another replica, `Ok` means only that the signal is on its way. A
    /// refusal by that replica reaches the sender later, as a reply to the envelope.
    pub(crate) async fn forward(
        &self,
        sender: LocalActor<'_>,
        signal: Relay,
        envelope_id: &str,
        trace: TraceContext,
        now: UnixTime,
    ) -> Result<(), Refusal> {
        let checked = signal_check::check(signal, sender.entry)?;
        self.taps.record(&sender.entry.id, || {
            Event::incoming(checked.name, format!("to {}", checked.target))
        });

        let Some(target) = self.presence.find(&checked.target).await else {
            return Err(target_unreachable());
        };

        let stance = self.record_call(sender, &target.id, now);
        let frame = checked
            .payload
            .map(|payload| envelope::signal(sender.entry, &target, payload, trace, now));
        let vouched = VouchedSignal {
            sender: negotiator(sender),
            stance,
            frame,
        };

        match &target.place {
            Place::Local(connection) => {
                let target = LocalActor {
                    entry: &target,
                    connection,
                };
                let tell_sender = |role| sender.connection.outbox.push(role);
                self.deliver(vouched, target, now, tell_sender)
            }
            Place::Remote(peer) => peer.send(to_wire(vouched, &target.id, envelope_id)),
        }
    }

    /// Delivers a signal that the replica `origin` has forwarded. There is no `target` if the actor
    /// is not connected here. A role or a refusal goes back to the sender, if `origin` is known.
    pub(crate) fn receive(
        &self,
        signal: forwarded::Relay,
        target: Option<LocalActor<'_>>,
        origin: Option<&Peer>,
        now: UnixTime,
    ) {
        let _entered = delivery_span(signal.traceparent.as_deref()).entered();
        let Ok(sender) = signal.sender.parse::<ActorId>() else {
            return;
        };

        let tell_sender = |frame: Bytes| {
            if let Some(origin) = origin {
                let notice = Forwarded {
                    target: signal.sender.clone(),
                    content: Some(forwarded::Content::Notice(frame.into())),
                };
                // If the replica stream is down or congested, there is nobody left to tell.
                _ = origin.send(notice);
            }
        };

        let stance = if !signal.admits_target {
            SenderStance::DeniesTarget
        } else if signal.in_conversation {
            SenderStance::AnswersCall
        } else {
            SenderStance::AdmitsTarget
        };
        let vouched = VouchedSignal {
            sender: Negotiator {
                id: &sender,
                answers_only: signal.answers_only,
            },
            stance,
            frame: signal.frame.map(Bytes::from),
        };

        let outcome = match target {
            Some(target) => self.deliver(vouched, target, now, tell_sender),
            None => Err(target_unreachable()),
        };
        if let Err(refusal) = outcome {
            let payload = envelope::refusal_payload(refusal);
            let reply_for = Some(signal.envelope_id);
            let reply = envelope::reply(sender.encode().into(), payload, reply_for, now);
            tell_sender(reply);
        }
    }

    /// Works out how a sender stands towards its target. If the sender's ACL does not admit the
    /// target, the sender's connection remembers the call, so that the target may answer.
    fn record_call(&self, sender: LocalActor<'_>, target: &ActorId, now: UnixTime) -> SenderStance {
        let standing = self.standing.current();
        let connection = sender.connection;
        let verdict = sender.entry.judge(target, &standing, now);

        if !verdict.admits() {
            let serial = target.serial;
            connection.remember(Conversation::Called(serial));
            if let Some(rule_id) = verdict.denying_realm_rule() {
                connection.remember(Conversation::CalledUnderDenial { serial, rule_id });
            }
            SenderStance::DeniesTarget
        } else if connection.remembers(Conversation::CalledBy(target.serial)) {
            SenderStance::AnswersCall
        } else {
            SenderStance::AdmitsTarget
        }
    }

    /// Judges a signal for a local target, and hands it over. If it is a role negotiation, the
    /// envelope with the sender's role is given to `tell_sender`.
    fn deliver(
        &self,
        signal: VouchedSignal<'_>,
        target: LocalActor<'_>,
        now: UnixTime,
        tell_sender: impl FnOnce(Bytes),
    ) -> Result<(), Refusal> {
        self.admit(&signal, target, now)?;

        let sender = signal.sender;
        self.taps.record(&target.entry.id, || {
            let name = match signal.frame {
                Some(_) => "relay",
                None => "role",
            };
            Event::outgoing(name, format!("from {}", sender.id))
        });

        let Some(frame) = signal.frame else {
            return assign_roles(sender, target, now, tell_sender);
        };
        if !target.connection.outbox.offer(frame) {
            return Err(target_congested());
        }
        Ok(())
    }

    /// Refuses a signal unless the target's ACL admits its sender, or it answers the target's call.
    ///
    /// If the sender is admitted but does not admit the target in return, the target's connection
    /// remembers the call, so that the target may answer.
    fn admit(
        &self,
        signal: &VouchedSignal<'_>,
        target: LocalActor<'_>,
        now: UnixTime,
    ) -> Result<(), Refusal> {
        let sender = signal.sender.id;
        let connection = target.connection;
        let standing = self.standing.current();
        let verdict = target.entry.judge(sender, &standing, now);

        if verdict.admits() {
            if signal.stance == SenderStance::DeniesTarget {
                connection.remember(Conversation::CalledBy(sender.serial));
            }
            return Ok(());
        }

        // Not even an answer reaches another SDK generation, or a realm that is not usable.
        if matches!(verdict, Verdict::OtherGeneration | Verdict::RealmUnusable) {
            return Err(target_unreachable());
        }

        let serial = sender.serial;
        let is_answer = match (signal.stance, verdict.denying_realm_rule()) {
            (SenderStance::DeniesTarget, _) => false,
            // An operator's DENY ends the conversations that were under way when it was added.
            (_, Some(rule_id)) => {
                connection.remembers(Conversation::CalledUnderDenial { serial, rule_id })
            }
            (SenderStance::AdmitsTarget, None) => {
                connection.remembers(Conversation::Called(serial))
            }
            (SenderStance::AnswersCall, None) => true,
        };
        if is_answer {
            return Ok(());
        }

        self.taps.record(&target.entry.id, || {
            Event::connection("ACL refused a relay", format!("from {sender}"))
        });
        Err(target_unreachable())
    }
}

fn negotiator(actor: LocalActor<'_>) -> Negotiator<'_> {
    Negotiator {
        id: &actor.entry.id,
        answers_only: actor.connection.answers_only,
    }
}

/// Answers a role negotiation by telling both ends their roles. If the target has no room for its
/// role, neither end is told.
fn assign_roles(
    sender: Negotiator<'_>,
    target: LocalActor<'_>,
    now: UnixTime,
    tell_sender: impl FnOnce(Bytes),
) -> Result<(), Refusal> {
    let outbox = &target.connection.outbox;
    if !outbox.has_room() {
        return Err(target_congested());
    }

    let assignment =
        |role| envelope::role_assignment(sender.id, target.entry, role == Role::Offerer, now);
    roles::assign(
        roles::role_of(sender, negotiator(target)),
        |role| tell_sender(assignment(role)),
        |role| outbox.push(assignment(role)),
    );
    Ok(())
}

/// The message in which a signal travels to its target's replica.
fn to_wire(signal: VouchedSignal<'_>, target: &ActorId, envelope_id: &str) -> Forwarded {
    let mut trace = actrix_telemetry::trace_context(&Span::current());
    let signal = forwarded::Relay {
        sender: signal.sender.id.to_string(),
        envelope_id: envelope_id.to_owned(),
        admits_target: signal.stance != SenderStance::DeniesTarget,
        in_conversation: signal.stance == SenderStance::AnswersCall,
        answers_only: signal.sender.answers_only,
        frame: signal.frame.map(Into::into),
        traceparent: trace.remove("traceparent"),
    };
    Forwarded {
        target: target.to_string(),
        content: Some(forwarded::Content::Relay(signal)),
    }
}

/// The span of delivering a signal from another replica. Only a traced signal gets a real one.
fn delivery_span(traceparent: Option<&str>) -> Span {
    if traceparent.is_none() {
        return Span::none();
    }

    let span = tracing::info_span!(
        parent: None,
        "deliver relay",
        otel.kind = "consumer",
        service = "signaling"
    );
    actrix_telemetry::continue_trace(&span, traceparent, None);
    span
}
