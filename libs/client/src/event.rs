//! What the mesh sends to an actor unasked, and how that is read from an envelope.

use std::fmt;

use actrix_identity::{ActorId, Refusal};
use actrix_proto::{
    Message,
    actr::{self, ErrorResponse},
    frame::{self, Envelope, envelope::Flow, relay, reply},
    webrtc,
};
use bytes::Bytes;

/// How many events are kept for a program that has not read them yet.
pub(crate) const MAX_UNREAD_EVENTS: usize = 4096;
/// How the envelope id of a relay that has a [`RelayId`] starts.
const RELAY_ID_PREFIX: &str = "relay-";

/// What two actors exchange through the mesh to set up WebRTC.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Signal {
    /// An SDP offer or answer.
    Description(webrtc::SessionDescription),
    /// An address at which the sender may be reachable.
    Candidate(webrtc::IceCandidate),
    /// A request that the receiver restart ICE.
    IceRestart(actr::IceRestartRequest),
}

/// Names one relay (a signal or a role negotiation), so that a refusal can say what it refuses.
///
/// No two relays of one actor have the same id, even across reconnects. It is displayed as the id
/// of the envelope that carried the relay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RelayId(pub(crate) u64);

impl RelayId {
    /// Reads the id back from the envelope id that a refusal names.
    ///
    /// The mesh never confirms a relay, so a table of those sent could never be cleared. With the
    /// id inside the envelope id, no table is needed.
    fn from_envelope_id(envelope_id: &str) -> Option<Self> {
        let number = envelope_id.strip_prefix(RELAY_ID_PREFIX)?;
        number.parse().ok().map(Self)
    }
}

impl fmt::Display for RelayId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{RELAY_ID_PREFIX}{}", self.0)
    }
}

/// Something that the mesh has sent, other than the answer to a request.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Another actor has sent a signal.
    Signal {
        /// The sender, whom the mesh has authenticated.
        from: ActorId,
        /// What it sent.
        signal: Signal,
    },
    /// The outcome of a role negotiation that either side asked for.
    Role {
        /// The other side.
        peer: ActorId,
        /// Whether this actor makes the offer. If not, it waits for the peer's.
        offers: bool,
    },
    /// An actor of a subscribed type has connected.
    Up(ActorId),
    /// A capability envelope has arrived, for this actor or for a topic that it has joined.
    Mail {
        /// The sender, whom the mesh has authenticated.
        from: ActorId,
        /// The topic of a broadcast, or `None` if the envelope is for this actor alone.
        topic: Option<String>,
        /// The envelope's JSON, which the receiver must verify.
        envelope: Bytes,
    },
    /// The mesh has refused a message that has no [`RelayId`], and that no caller is waiting on.
    ///
    /// That is a relay sent by [`Connection::relay`](crate::Connection::relay) or
    /// [`Connection::negotiate`](crate::Connection::negotiate), or a request that was given up.
    Refused(Refusal),
    /// The mesh has refused a relay whose sender was given a [`RelayId`].
    RelayRefused {
        /// The id that sending the relay gave.
        relay: RelayId,
        /// Why it was refused.
        refusal: Refusal,
    },
}

impl Event {
    /// Reads an envelope that was sent to the actor `own_id`.
    ///
    /// It gives `None` for one that holds no event, such as the answer to a request that was given
    /// up, and for one that is malformed.
    pub(crate) fn from_envelope(envelope: Envelope, own_id: &ActorId) -> Option<Self> {
        let reply_for = envelope.reply_for.as_deref();

        match envelope.flow? {
            Flow::Relay(relay) => Self::from_relay(relay, own_id),
            Flow::Error(error) => Some(Self::from_refusal(error, reply_for)),
            Flow::Reply(pushed) => match pushed.payload? {
                reply::Payload::Error(error) => Some(Self::from_refusal(error, reply_for)),
                reply::Payload::Up(up) => ActorId::decode(&up.id).ok().map(Self::Up),
                reply::Payload::Mail(mail) => Some(Self::Mail {
                    from: mail.peer?.parse().ok()?,
                    topic: mail.topic,
                    envelope: mail.envelope,
                }),
                _ => None,
            },
            Flow::Hello(_) | Flow::Request(_) => None,
        }
    }

    /// Reads the refusal of the envelope whose id is `reply_for`.
    fn from_refusal(error: ErrorResponse, reply_for: Option<&str>) -> Self {
        let refusal = Refusal::from(error);

        match reply_for.and_then(RelayId::from_envelope_id) {
            Some(relay) => Self::RelayRefused { relay, refusal },
            None => Self::Refused(refusal),
        }
    }

    /// Reads a forwarded signal, or a role that the mesh has assigned.
    fn from_relay(forwarded: frame::Relay, own_id: &ActorId) -> Option<Self> {
        let from = ActorId::decode(&forwarded.source).ok()?;

        let signal = match forwarded.payload? {
            relay::Payload::SessionDescription(encoded) => {
                Signal::Description(Message::decode(encoded).ok()?)
            }
            relay::Payload::IceCandidate(encoded) => {
                Signal::Candidate(Message::decode(encoded).ok()?)
            }
            relay::Payload::IceRestart(encoded) => {
                Signal::IceRestart(Message::decode(encoded).ok()?)
            }
            relay::Payload::RoleAssignment(role) => {
                // Both sides get the same source: the actor that asked for the negotiation.
                let peer = if from == *own_id {
                    ActorId::decode(&forwarded.target).ok()?
                } else {
                    from
                };
                let offers = role.is_offerer;
                return Some(Self::Role { peer, offers });
            }
            relay::Payload::RoleNegotiation(_) => return None,
        };

        Some(Self::Signal { from, signal })
    }
}
