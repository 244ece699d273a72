//! Builds and encodes the envelopes that signaling sends. One layout serves both SDK generations.

use std::sync::LazyLock;

use actrix_identity::{ActorId, Credential, Generation, KeyId, Refusal};
use actrix_proto::{
    Message,
    actr::RoleAssignment,
    frame::{self, Envelope, Relay, Reply, envelope::Flow, relay, reply},
    timestamp,
};
use actrix_time::UnixTime;
use bytes::Bytes;

use crate::{directory::Entry, metrics};

/// The W3C trace context of an envelope, which a forwarded signal keeps.
#[derive(Default)]
pub(crate) struct TraceContext {
    pub traceparent: Option<String>,
    pub tracestate: Option<String>,
}

/// The encoded id that stands where the protocol requires an actor's id and there is none.
pub(crate) fn blank_id() -> Bytes {
    static BLANK_ID: LazyLock<Bytes> = LazyLock::new(|| {
        let blank_type = frame::Type {
            version: Some(String::new()),
            ..Default::default()
        };
        let id = frame::Id {
            r#type: blank_type,
            ..Default::default()
        };
        id.encode_to_vec().into()
    });

    BLANK_ID.clone()
}

/// The encoded credential of a forwarded signal. It is present because strict decoders insist on
/// one, and it is empty because the sender's real credential is a bearer secret.
fn blank_credential(generation: Generation) -> Bytes {
    static SEALED: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let credential = Credential::Sealed {
            key: KeyId(0),
            token: Vec::new(),
        };
        credential.encode()
    });
    static SIGNED: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let credential = Credential::Signed {
            key: KeyId(0),
            claims: Vec::new(),
            signature: Vec::new(),
        };
        credential.encode()
    });

    match generation {
        Generation::Sealed => Bytes::from_static(SEALED.as_slice()),
        Generation::Signed => Bytes::from_static(SIGNED.as_slice()),
    }
}

/// An envelope with a fresh id and no trace context.
fn new_envelope(flow: Flow, reply_for: Option<String>, now: UnixTime) -> Envelope {
    Envelope {
        envelope_version: 1,
        envelope_id: format!("{:016x}", rand::random::<u64>()),
        reply_for,
        timestamp: timestamp(now),
        traceparent: None,
        tracestate: None,
        flow: Some(flow),
    }
}

fn encode(envelope: &Envelope) -> Bytes {
    envelope.encode_to_vec().into()
}

/// A message for the actor whose encoded id is `target`. It answers the envelope whose id is
/// `reply_for`; without one, it is a notification.
pub(crate) fn reply(
    target: Bytes,
    payload: reply::Payload,
    reply_for: Option<String>,
    now: UnixTime,
) -> Bytes {
    let reply = Reply {
        target,
        payload: Some(payload),
    };
    encode(&new_envelope(Flow::Reply(reply), reply_for, now))
}

/// The payload of a reply that refuses a request. The refusal is counted in the metrics.
pub(crate) fn refusal_payload(refusal: Refusal) -> reply::Payload {
    metrics::count_refusal(&refusal);
    reply::Payload::Error(refusal.into())
}

/// The refusal of a frame that is no usable request at all. It is counted in the metrics.
pub(crate) fn protocol_error(refusal: Refusal, reply_for: Option<String>, now: UnixTime) -> Bytes {
    metrics::count_refusal(&refusal);
    encode(&new_envelope(Flow::Error(refusal.into()), reply_for, now))
}

/// The notification that tells `subscriber` that `actor` has been listed.
pub(crate) fn actor_up(subscriber: &Entry, actor: &Entry, now: UnixTime) -> Bytes {
    let payload = reply::Payload::Up(reply::Up {
        id: actor.wire_id.clone(),
    });
    reply(subscriber.wire_id.clone(), payload, None, now)
}

/// A signal as its target gets it. It has the ids that the directory knows, and not the bytes that
/// the sender wrote.
pub(crate) fn signal(
    sender: &Entry,
    target: &Entry,
    payload: relay::Payload,
    trace: TraceContext,
    now: UnixTime,
) -> Bytes {
    let signal = Relay {
        source: sender.wire_id.clone(),
        credential: blank_credential(sender.id.generation()),
        target: target.wire_id.clone(),
        payload: Some(payload),
    };

    let mut envelope = new_envelope(Flow::Relay(signal), None, now);
    envelope.traceparent = trace.traceparent;
    envelope.tracestate = trace.tracestate;
    encode(&envelope)
}

/// The message that tells one end of a role negotiation whether it makes the WebRTC offer. Both
/// ends get it with the negotiation's own sender and target.
pub(crate) fn role_assignment(
    sender: &ActorId,
    target: &Entry,
    is_offerer: bool,
    now: UnixTime,
) -> Bytes {
    let assignment = RoleAssignment {
        is_offerer,
        remote_fixed: None,
    };
    let signal = Relay {
        source: sender.encode().into(),
        credential: blank_credential(sender.generation()),
        target: target.wire_id.clone(),
        payload: Some(relay::Payload::RoleAssignment(assignment)),
    };
    encode(&new_envelope(Flow::Relay(signal), None, now))
}
