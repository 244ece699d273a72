//! The payloads of simple requests and relays, and the reading of answers. Nothing here does I/O.

use actrix_identity::ActorId;
use actrix_proto::{
    Message,
    actr::Pong,
    frame::{self, Envelope, envelope::Flow, relay, reply, request},
};
use bytes::Bytes;

use crate::{Error, Signal};

/// The request by which a sealed actor, which is one of actr 0.1, renews its credential.
pub(crate) fn sealed_renewal(actor: &ActorId) -> request::Payload {
    request::Payload::Renew(frame::OfId { id: actor.into() })
}

/// The request that takes `actor` out of the directory.
pub(crate) fn unregister(actor: &ActorId) -> request::Payload {
    request::Payload::Unregister(frame::OfId { id: actor.into() })
}

/// The request that sends a capability envelope to one actor.
pub(crate) fn post(to: &ActorId, envelope: Bytes) -> request::Payload {
    request::Payload::Mail(frame::Mail {
        peer: Some(to.to_string()),
        topic: None,
        envelope,
    })
}

/// The request that sends a capability envelope to all who have joined `topic`.
pub(crate) fn broadcast(topic: &str, envelope: Bytes) -> request::Payload {
    request::Payload::Mail(frame::Mail {
        peer: None,
        topic: Some(topic.to_owned()),
        envelope,
    })
}

/// A relay that is ready to be sent, except for its sender's id and credential.
pub(crate) struct OutgoingRelay {
    /// The encoded id of the actor that it is for.
    pub(crate) target: Bytes,
    pub(crate) payload: relay::Payload,
}

impl OutgoingRelay {
    /// A relay that carries `signal` to the actor `to`.
    pub(crate) fn signal(to: &ActorId, signal: &Signal) -> Self {
        let payload = match signal {
            Signal::Description(description) => {
                relay::Payload::SessionDescription(description.encode_to_vec().into())
            }
            Signal::Candidate(candidate) => {
                relay::Payload::IceCandidate(candidate.encode_to_vec().into())
            }
            Signal::IceRestart(restart) => {
                relay::Payload::IceRestart(restart.encode_to_vec().into())
            }
        };

        Self {
            target: to.encode().into(),
            payload,
        }
    }

    /// A relay that asks the mesh which of two actors makes the offer.
    pub(crate) fn negotiation(from: &ActorId, with: &ActorId) -> Self {
        let target = Bytes::from(with.encode());
        let negotiation = relay::Negotiation {
            from: from.encode().into(),
            to: target.clone(),
        };

        Self {
            target,
            payload: relay::Payload::RoleNegotiation(negotiation),
        }
    }
}

/// Reads an envelope that answers a request. A refusal becomes [`Error::Refused`].
pub(crate) fn read_answer(envelope: Envelope) -> Result<reply::Payload, Error> {
    let payload = match envelope.flow {
        Some(Flow::Reply(answer)) => answer.payload,
        Some(Flow::Error(error)) => return Err(error.into()),
        _ => None,
    };

    match payload {
        Some(reply::Payload::Error(error)) => Err(error.into()),
        Some(payload) => Ok(payload),
        None => Err(Error::unexpected_answer()),
    }
}

/// Reads the answer to a heartbeat.
pub(crate) fn read_pong(answer: reply::Payload) -> Result<Pong, Error> {
    match answer {
        reply::Payload::Pong(pong) => Ok(pong),
        _ => Err(Error::unexpected_answer()),
    }
}
