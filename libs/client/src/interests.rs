//! An actor's subscriptions and topics. The mesh forgets them when a socket ends, so the client
//! keeps them, and asks for them again on the next socket.

use actrix_identity::ActorType;
use actrix_proto::frame::{Membership, OfType, request::Payload};

/// A standing request for events.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Interest {
    /// An event whenever an actor of this type connects.
    Type(ActorType),
    /// The capability envelopes of this topic. The empty topic is the actor's own inbox.
    Topic(String),
}

impl Interest {
    /// The request that starts the events.
    pub(crate) fn start_request(&self) -> Payload {
        match self {
            Self::Type(actor_type) => Payload::Subscribe(OfType {
                r#type: actor_type.into(),
            }),
            Self::Topic(topic) => Payload::Membership(Membership {
                topic: topic.clone(),
                joined: true,
            }),
        }
    }

    /// The request that stops the events.
    pub(crate) fn stop_request(&self) -> Payload {
        match self {
            Self::Type(actor_type) => Payload::Unsubscribe(OfType {
                r#type: actor_type.into(),
            }),
            Self::Topic(topic) => Payload::Membership(Membership {
                topic: topic.clone(),
                joined: false,
            }),
        }
    }
}

/// The interests that the mesh has accepted, oldest first, and each of them once.
#[derive(Default)]
pub(crate) struct Interests(Vec<Interest>);

impl Interests {
    pub(crate) fn insert(&mut self, interest: Interest) {
        self.remove(&interest);
        self.0.push(interest);
    }

    pub(crate) fn remove(&mut self, interest: &Interest) {
        self.0.retain(|held| held != interest);
    }

    /// The requests that start all of them on a new socket.
    pub(crate) fn start_requests(&self) -> Vec<Payload> {
        self.0.iter().map(Interest::start_request).collect()
    }
}
