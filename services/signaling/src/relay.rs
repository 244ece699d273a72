//! Carrying WebRTC set-up from one actor to another.
//!
//! The sender's replica vouches for who is sending; the target's replica decides whether it may. A sender may reach a
//! target whose ACL admits it, and may answer one that its own ACL admits and that spoke first.

use actrix_identity::{ActorId, Refusal, Verdict};
use actrix_proto::{
    Message,
    frame::{Relay, relay::Payload},
    mesh::{Forwarded, forwarded},
};
use bytes::Bytes;

use crate::{
    Hub,
    directory::{Entry, Place},
    envelope,
    limits::MAX_RELAY_BYTES,
    link::{Conversation, Link},
};

/// A relay on its way, with what only the sender's replica knows.
pub(crate) struct Parcel<'a> {
    pub sender: &'a ActorId,
    pub admits_target: bool,
    pub in_conversation: bool,
    pub answers_only: bool,
    /// `None` asks for roles.
    pub frame: Option<Bytes>,
}

/// Whether an encoded id is this actor's whole id.
pub(crate) fn names(encoded: &[u8], actor: &Entry) -> bool {
    *encoded == *actor.wire_id || ActorId::decode(encoded).is_ok_and(|id| id == actor.id)
}

/// The same for an absent target as for a closed one, or relays would reveal who is connected.
pub(crate) fn unreachable() -> Refusal {
    Refusal::forbidden("the target is not connected, or its ACL does not admit you")
}

pub(crate) fn congested() -> Refusal {
    Refusal::too_many("the target has not read what it was sent before")
}

/// Does not depend on who asked, because both may ask at once.
fn offers(actor: (&ActorId, bool), other: (&ActorId, bool)) -> bool {
    let ((actor, answers_only), (other, other_answers_only)) = (actor, other);
    if answers_only == other_answers_only {
        actor > other
    } else {
        other_answers_only
    }
}

impl Hub {
    pub(crate) async fn relay(
        &self,
        (me, link): (&Entry, &Link),
        relay: Relay,
        envelope_id: &str,
        trace: (Option<String>, Option<String>),
        now: u64,
    ) -> Result<(), Refusal> {
        if !names(&relay.source, me) {
            return Err(Refusal::forbidden(
                "source: it is not this connection's actor",
            ));
        }
        if relay.encoded_len() > MAX_RELAY_BYTES {
            return Err(Refusal::new(413, "the relay is over the limit of 256 KiB"));
        }
        let target_id =
            ActorId::decode(&relay.target).map_err(|error| Refusal::invalid("target", error))?;
        let (event, payload) = match relay
            .payload
            .ok_or_else(|| Refusal::invalid("payload", "it is missing or unknown"))?
        {
            Payload::RoleAssignment(_) => {
                return Err(Refusal::forbidden("only the mesh assigns roles"));
            }
            Payload::RoleNegotiation(asked)
                if names(&asked.from, me)
                    && ActorId::decode(&asked.to).as_ref() == Ok(&target_id) =>
            {
                ("role negotiation", None)
            }
            Payload::RoleNegotiation(_) => {
                return Err(Refusal::forbidden(
                    "from and to must be the relay's source and target",
                ));
            }
            payload @ Payload::IceCandidate(_) => ("ICE candidate", Some(payload)),
            payload @ Payload::SessionDescription(_) => ("session description", Some(payload)),
            payload @ Payload::IceRestart(_) => ("ICE restart", Some(payload)),
        };
        self.taps.record(&me.id, &self.clock, || {
            ("in", event, format!("to {target_id}"))
        });
        let target = self.find(&target_id).await.ok_or_else(unreachable)?;

        let admits_target = me.judge(&target_id, &self.standing.get(), now).admits();
        if !admits_target {
            link.remember(Conversation::Called(target_id.serial));
        }
        let parcel = Parcel {
            sender: &me.id,
            admits_target,
            in_conversation: admits_target
                && link.remembers(Conversation::CalledBy(target_id.serial)),
            answers_only: link.answers_only,
            frame: payload.map(|payload| envelope::forward(me, &target, payload, trace, now)),
        };
        match &target.place {
            Place::Here(to) => {
                self.deliver(parcel, (&target, to), now, |role| link.outbox.push(role))
            }
            Place::There(peer) => {
                let relay = forwarded::Relay {
                    sender: me.id.to_string(),
                    envelope_id: envelope_id.to_owned(),
                    admits_target,
                    in_conversation: parcel.in_conversation,
                    answers_only: parcel.answers_only,
                    frame: parcel.frame.map(Into::into),
                    traceparent: actrix_telemetry::trace_context(&tracing::Span::current())
                        .remove("traceparent"),
                };
                peer.send(Forwarded {
                    target: target_id.to_string(),
                    content: Some(forwarded::Content::Relay(relay)),
                })
            }
        }
    }

    /// Judges a relay for a target that is connected here, and hands it over. `tell_sender` takes the sender's role.
    pub(crate) fn deliver(
        &self,
        parcel: Parcel<'_>,
        (target, link): (&Entry, &Link),
        now: u64,
        tell_sender: impl FnOnce(Bytes),
    ) -> Result<(), Refusal> {
        let sender = parcel.sender;
        match target.judge(sender, &self.standing.get(), now) {
            verdict if verdict.admits() && parcel.admits_target => {}
            verdict if verdict.admits() => link.remember(Conversation::CalledBy(sender.serial)),
            Verdict::OtherGeneration | Verdict::RealmUnusable => return Err(unreachable()),
            _ if parcel.admits_target
                && (parcel.in_conversation
                    || link.remembers(Conversation::Called(sender.serial))) => {}
            _ => {
                self.taps.record(&target.id, &self.clock, || {
                    (
                        "connection",
                        "ACL refused a relay",
                        format!("from {sender}"),
                    )
                });
                return Err(unreachable());
            }
        }
        self.taps.record(&target.id, &self.clock, || {
            (
                "out",
                if parcel.frame.is_some() {
                    "relay"
                } else {
                    "role"
                },
                format!("from {sender}"),
            )
        });
        if let Some(frame) = parcel.frame {
            return link.outbox.offer(frame).then_some(()).ok_or_else(congested);
        }
        if !link.outbox.has_room() {
            return Err(congested());
        }
        let sender_offers = offers(
            (sender, parcel.answers_only),
            (&target.id, link.answers_only),
        );
        let role = |is_offerer| envelope::role(sender, target, is_offerer, now);
        assign_roles(
            sender_offers,
            |offers| tell_sender(role(offers)),
            |offers| link.outbox.push(role(offers)),
        );
        Ok(())
    }
}

/// The answerer hears first, so that the offer cannot overtake its role.
fn assign_roles(
    sender_offers: bool,
    tell_sender: impl FnOnce(bool),
    tell_target: impl FnOnce(bool),
) {
    if sender_offers {
        tell_target(false);
        tell_sender(true);
    } else {
        tell_sender(false);
        tell_target(true);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_answerer_hears_its_role_before_the_offerer_does() {
        for (sender_offers, [answerer, offerer]) in
            [(true, ["target", "sender"]), (false, ["sender", "target"])]
        {
            let told = std::cell::RefCell::new(Vec::new());
            let tell = |who, offers| told.borrow_mut().push((who, offers));
            super::assign_roles(
                sender_offers,
                |offers| tell("sender", offers),
                |offers| tell("target", offers),
            );
            assert_eq!(told.into_inner(), [(answerer, false), (offerer, true)]);
        }
    }
}
