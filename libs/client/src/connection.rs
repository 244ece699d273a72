//! One identity on one socket.

use std::collections::VecDeque;

use actrix_identity::{ActorId, ActorType, Generation, Refusal};
use actrix_proto::{
    Message,
    actr::{self, route_candidates_request::NodeSelectionCriteria},
    frame::{self, Envelope, envelope::Flow, relay, reply, request::Payload},
    webrtc,
};
use bytes::Bytes;

use crate::{Error, Identity, Mesh, Registration, Socket, socket::TIMEOUT};

/// Events that arrive while an answer is awaited. Beyond this the oldest is dropped.
pub(crate) const MAX_EVENTS: usize = 4096;

/// What two actors exchange to set up WebRTC.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Signal {
    Description(webrtc::SessionDescription),
    Candidate(webrtc::IceCandidate),
    IceRestart(actr::IceRestartRequest),
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    Signal {
        from: ActorId,
        signal: Signal,
    },
    /// The outcome of a negotiation that either side asked for.
    Role {
        peer: ActorId,
        offers: bool,
    },
    /// An actor of a subscribed type has connected.
    Up(ActorId),
    /// A capability envelope; a broadcast if it has a topic.
    Mail {
        from: ActorId,
        topic: Option<String>,
        envelope: Bytes,
    },
    /// An earlier relay was refused.
    Refused(Refusal),
}

pub struct Connection {
    mesh: Mesh,
    socket: Socket,
    identity: Identity,
    /// The identity's id and credential, as every message carries them.
    encoded: (Bytes, Bytes),
    events: VecDeque<Event>,
    /// Subscriptions and memberships, which a new socket must ask for again.
    interests: Vec<Payload>,
}

fn encode(identity: &Identity) -> (Bytes, Bytes) {
    (
        identity.id.encode().into(),
        identity.credential.encode().into(),
    )
}

impl Connection {
    /// Registers a new actor and connects it.
    pub async fn register(mesh: &Mesh, registration: &Registration) -> Result<Self, Error> {
        if registration.actor_type.generation() == Generation::Signed {
            return Self::open(mesh, Identity::register(mesh, registration).await?).await;
        }
        let mut socket = Socket::open(mesh, &registration.url_parameters()).await?;
        let id = socket
            .send(Flow::Hello(frame::Hello {
                register: Some(registration.to_sealed().encode_to_vec().into()),
            }))
            .await?;
        let reply = answer(&mut socket, &id, |_| ()).await?;
        Ok(Self::new(
            mesh,
            socket,
            sealed_identity(reply, "", registration.url_parameters())?,
        ))
    }

    /// Connects an actor that has registered before.
    pub async fn open(mesh: &Mesh, identity: Identity) -> Result<Self, Error> {
        Ok(Self::new(
            mesh,
            Socket::open(mesh, &identity.url_parameters()).await?,
            identity,
        ))
    }

    fn new(mesh: &Mesh, socket: Socket, identity: Identity) -> Self {
        Self {
            mesh: mesh.clone(),
            socket,
            encoded: encode(&identity),
            identity,
            events: VecDeque::new(),
            interests: Vec::new(),
        }
    }

    /// Replaces the socket, and asks again for what the old one had subscribed to.
    pub async fn reconnect(&mut self) -> Result<(), Error> {
        self.socket = Socket::open(&self.mesh, &self.identity.url_parameters()).await?;
        for payload in self.interests.clone() {
            self.request(payload).await?;
        }
        Ok(())
    }

    pub fn id(&self) -> &ActorId {
        &self.identity.id
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// For envelopes that nothing here makes.
    #[doc(hidden)]
    pub fn socket(&mut self) -> &mut Socket {
        &mut self.socket
    }

    /// Sends any request, and waits for its answer.
    pub async fn request(&mut self, payload: Payload) -> Result<reply::Payload, Error> {
        let (source, credential) = self.encoded.clone();
        let id = self
            .socket
            .send(Flow::Request(frame::Request {
                source,
                credential,
                payload: Some(payload),
            }))
            .await?;
        let keep = |envelope| {
            let Some(event) = event(envelope, &self.identity.id) else {
                return;
            };
            if self.events.len() >= MAX_EVENTS {
                self.events.pop_front();
                tracing::warn!("dropped an event that was never read");
            }
            self.events.push_back(event);
        };
        answer(&mut self.socket, &id, keep).await
    }

    /// Sends a heartbeat. A warning in the answer means that it is time to renew.
    pub async fn ping(&mut self, load: actr::Ping) -> Result<actr::Pong, Error> {
        let reply::Payload::Pong(pong) = self.request(Payload::Ping(load)).await? else {
            return Err(Error::unexpected());
        };
        Ok(pong)
    }

    pub async fn renew(&mut self) -> Result<(), Error> {
        if self.id().generation() == Generation::Signed {
            self.identity.renew(&self.mesh).await?;
        } else {
            let reply = self
                .request(Payload::Renew(frame::OfId {
                    id: self.id().into(),
                }))
                .await?;
            self.identity = sealed_identity(
                reply,
                &self.identity.turn_password,
                self.identity.parameters.clone(),
            )?;
        }
        self.encoded = encode(&self.identity);
        Ok(())
    }

    /// Up to `count` instances of a type that admit this actor.
    pub async fn route(&mut self, to: &ActorType, count: u32) -> Result<Vec<ActorId>, Error> {
        let criteria = Some(NodeSelectionCriteria {
            candidate_count: count,
            ..Default::default()
        });
        self.route_by(frame::request::Route {
            target_type: to.into(),
            criteria,
            ..Default::default()
        })
        .await
    }

    /// As [`Self::route`], with ranking factors and filters.
    pub async fn route_by(
        &mut self,
        request: frame::request::Route,
    ) -> Result<Vec<ActorId>, Error> {
        let reply::Payload::Route(found) = self.request(Payload::Route(request)).await? else {
            return Err(Error::unexpected());
        };
        found
            .success
            .candidates
            .iter()
            .map(|id| Ok(ActorId::decode(id)?))
            .collect()
    }

    async fn keep_asking(&mut self, payload: Payload) -> Result<(), Error> {
        self.request(payload.clone()).await?;
        self.interests.retain(|held| *held != payload);
        self.interests.push(payload);
        Ok(())
    }

    /// Asks for [`Event::Up`] whenever an actor of this type connects.
    pub async fn subscribe(&mut self, to: &ActorType) -> Result<(), Error> {
        self.keep_asking(Payload::Subscribe(frame::OfType { r#type: to.into() }))
            .await
    }

    /// Asks for [`Event::Mail`] of a topic or, with an empty one, for this actor itself.
    pub async fn join(&mut self, topic: &str) -> Result<(), Error> {
        self.keep_asking(membership(topic, true)).await
    }

    pub async fn leave(&mut self, topic: &str) -> Result<(), Error> {
        self.interests
            .retain(|held| *held != membership(topic, true));
        self.request(membership(topic, false)).await.map(drop)
    }

    /// Sends a capability envelope to an actor of the same realm.
    pub async fn post(&mut self, to: &ActorId, envelope: Bytes) -> Result<(), Error> {
        self.request(Payload::Mail(frame::Mail {
            peer: Some(to.to_string()),
            topic: None,
            envelope,
        }))
        .await
        .map(drop)
    }

    pub async fn broadcast(&mut self, topic: &str, envelope: Bytes) -> Result<(), Error> {
        self.request(Payload::Mail(frame::Mail {
            peer: None,
            topic: Some(topic.to_owned()),
            envelope,
        }))
        .await
        .map(drop)
    }

    async fn send_relay(&mut self, to: &ActorId, payload: relay::Payload) -> Result<(), Error> {
        let (source, credential) = self.encoded.clone();
        self.socket
            .send(Flow::Relay(frame::Relay {
                source,
                credential,
                target: to.encode().into(),
                payload: Some(payload),
            }))
            .await
            .map(drop)
    }

    /// A relay has no answer; a refusal comes as [`Event::Refused`].
    pub async fn relay(&mut self, to: &ActorId, signal: &Signal) -> Result<(), Error> {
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
        self.send_relay(to, payload).await
    }

    /// Asks who makes the offer. Both sides get an [`Event::Role`].
    pub async fn negotiate(&mut self, with: &ActorId) -> Result<(), Error> {
        let negotiation = relay::Negotiation {
            from: self.encoded.0.clone(),
            to: with.encode().into(),
        };
        self.send_relay(with, relay::Payload::RoleNegotiation(negotiation))
            .await
    }

    pub async fn unregister(&mut self) -> Result<(), Error> {
        self.request(Payload::Unregister(frame::OfId {
            id: self.id().into(),
        }))
        .await
        .map(drop)
    }

    /// Waits for as long as it takes. Safe to cancel.
    pub async fn next_event(&mut self) -> Result<Event, Error> {
        if let Some(kept) = self.events.pop_front() {
            return Ok(kept);
        }
        loop {
            if let Some(event) = event(self.socket.receive().await?, &self.identity.id) {
                return Ok(event);
            }
        }
    }
}

fn membership(topic: &str, joined: bool) -> Payload {
    Payload::Membership(frame::Membership {
        topic: topic.to_owned(),
        joined,
    })
}

fn sealed_identity(
    reply: reply::Payload,
    earlier_password: &str,
    parameters: Vec<(String, String)>,
) -> Result<Identity, Error> {
    let reply::Payload::Register(response) = reply else {
        return Err(Error::unexpected());
    };
    Identity::sealed(
        Message::decode(response).map_err(Error::unusable)?,
        earlier_password,
        parameters,
    )
}

async fn answer(
    socket: &mut Socket,
    request: &str,
    mut other: impl FnMut(Envelope),
) -> Result<reply::Payload, Error> {
    let wait = async {
        loop {
            match socket.receive().await? {
                envelope if envelope.reply_for() != request => other(envelope),
                Envelope {
                    flow:
                        Some(
                            Flow::Error(error)
                            | Flow::Reply(frame::Reply {
                                payload: Some(reply::Payload::Error(error)),
                                ..
                            }),
                        ),
                    ..
                } => return Err(error.into()),
                Envelope {
                    flow:
                        Some(Flow::Reply(frame::Reply {
                            payload: Some(payload),
                            ..
                        })),
                    ..
                } => {
                    return Ok(payload);
                }
                _ => return Err(Error::unexpected()),
            }
        }
    };
    tokio::time::timeout(TIMEOUT, wait)
        .await
        .map_err(|_| Error::TimedOut)?
}

/// `None` for what is no event, such as the answer to a request that was given up.
fn event(envelope: Envelope, me: &ActorId) -> Option<Event> {
    let relayed = match envelope.flow? {
        Flow::Relay(relayed) => relayed,
        Flow::Error(error) => return Some(Event::Refused(error.into())),
        Flow::Reply(pushed) => {
            return match pushed.payload? {
                reply::Payload::Error(error) => Some(Event::Refused(error.into())),
                reply::Payload::Up(up) => ActorId::decode(&up.id).ok().map(Event::Up),
                reply::Payload::Mail(mail) => Some(Event::Mail {
                    from: mail.peer?.parse().ok()?,
                    topic: mail.topic,
                    envelope: mail.envelope,
                }),
                _ => None,
            };
        }
        Flow::Hello(_) | Flow::Request(_) => return None,
    };
    let from = ActorId::decode(&relayed.source).ok()?;
    let signal = match relayed.payload? {
        relay::Payload::SessionDescription(bytes) => {
            Signal::Description(Message::decode(bytes).ok()?)
        }
        relay::Payload::IceCandidate(bytes) => Signal::Candidate(Message::decode(bytes).ok()?),
        relay::Payload::IceRestart(bytes) => Signal::IceRestart(Message::decode(bytes).ok()?),
        relay::Payload::RoleAssignment(role) => {
            return Some(Event::Role {
                peer: if from == *me {
                    ActorId::decode(&relayed.target).ok()?
                } else {
                    from
                },
                offers: role.is_offerer,
            });
        }
        relay::Payload::RoleNegotiation(_) => return None,
    };
    Some(Event::Signal { from, signal })
}
