//! The envelopes that the mesh sends. One layout serves both generations.

use std::sync::LazyLock;

use actrix_identity::{ActorId, Credential, Generation, KeyId, Refusal};
use actrix_proto::{
    Message,
    actr::RoleAssignment,
    frame::{self, Envelope, Relay, Reply, envelope::Flow, relay, reply},
    timestamp,
};
use bytes::Bytes;

use crate::{directory::Entry, metrics};

/// Stands where the protocol requires an id and there is none.
pub(crate) static NOBODY: LazyLock<Bytes> = LazyLock::new(|| {
    let nobody = frame::Type {
        version: Some(String::new()),
        ..Default::default()
    };
    frame::Id {
        r#type: nobody,
        ..Default::default()
    }
    .encode_to_vec()
    .into()
});

/// Present, because strict decoders insist, and empty, because a credential is a bearer secret.
fn blank_credential(generation: Generation) -> Bytes {
    static BLANKS: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
        let key = KeyId(0);
        [
            Credential::Sealed { key, token: vec![] }.encode(),
            Credential::Signed {
                key,
                claims: vec![],
                signature: vec![],
            }
            .encode(),
        ]
    });
    Bytes::from_static(&BLANKS[usize::from(generation == Generation::Signed)])
}

fn envelope(flow: Flow, reply_for: Option<String>, now: u64) -> Envelope {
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

/// An answer, or with no `reply_for` a push.
pub(crate) fn reply(
    target: Bytes,
    payload: reply::Payload,
    reply_for: Option<String>,
    now: u64,
) -> Bytes {
    envelope(
        Flow::Reply(Reply {
            target,
            payload: Some(payload),
        }),
        reply_for,
        now,
    )
    .encode_to_vec()
    .into()
}

pub(crate) fn refusal(refusal: Refusal) -> reply::Payload {
    metrics::count_refusal(&refusal);
    reply::Payload::Error(refusal.into())
}

/// For a frame that cannot be answered in its own terms.
pub(crate) fn unreadable(refusal: Refusal, reply_for: Option<String>, now: u64) -> Bytes {
    metrics::count_refusal(&refusal);
    envelope(Flow::Error(refusal.into()), reply_for, now)
        .encode_to_vec()
        .into()
}

pub(crate) fn up(subscriber: &Entry, actor: &Entry, now: u64) -> Bytes {
    reply(
        subscriber.wire_id.clone(),
        reply::Payload::Up(reply::Up {
            id: actor.wire_id.clone(),
        }),
        None,
        now,
    )
}

/// A relay as its target gets it: with the ids that the mesh knows, not the bytes that the sender wrote.
pub(crate) fn forward(
    from: &Entry,
    to: &Entry,
    payload: relay::Payload,
    trace: (Option<String>, Option<String>),
    now: u64,
) -> Bytes {
    let (source, target) = (from.wire_id.clone(), to.wire_id.clone());
    let relay = Relay {
        source,
        credential: blank_credential(from.id.generation()),
        target,
        payload: Some(payload),
    };
    Envelope {
        traceparent: trace.0,
        tracestate: trace.1,
        ..envelope(Flow::Relay(relay), None, now)
    }
    .encode_to_vec()
    .into()
}

pub(crate) fn role(from: &ActorId, to: &Entry, is_offerer: bool, now: u64) -> Bytes {
    let relay = Relay {
        source: from.encode().into(),
        credential: blank_credential(from.generation()),
        target: to.wire_id.clone(),
        payload: Some(relay::Payload::RoleAssignment(RoleAssignment {
            is_offerer,
            remote_fixed: None,
        })),
    };
    envelope(Flow::Relay(relay), None, now)
        .encode_to_vec()
        .into()
}
