//! Forwards capability envelopes, to one actor's inbox or to all the members of a topic.
//!
//! An envelope stays inside its sender's realm. Signaling neither reads nor judges it, because its
//! receiver does that. On the wire, the message that carries one is called `Mail`.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use actrix_cache::StandingCache;
use actrix_identity::{ActorId, RealmId, Refusal};
use actrix_proto::{
    frame::{Mail, reply::Payload},
    mesh::{Forwarded, forwarded},
};
use actrix_time::UnixTime;
use bytes::Bytes;

use super::refusals::{no_such_inbox, target_congested};
use crate::{
    connection::Connection,
    directory::{Entry, LocalActor, Place},
    envelope,
    groups::Groups,
    presence::Presence,
    replication::Replication,
    standing::StandingSource,
};

const MAX_ENVELOPE_BYTES: usize = 128 * 1024;
const MAX_TOPIC_BYTES: usize = 512;

/// A name under which the actors of one realm broadcast to each other.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Topic {
    pub realm: RealmId,
    pub name: String,
}

/// Refuses the name of a topic if it is too long.
pub(crate) fn check_topic_name(name: &str) -> Result<(), Refusal> {
    if name.len() > MAX_TOPIC_BYTES {
        return Err(Refusal::invalid(
            "topic",
            "it is over the limit of 512 bytes",
        ));
    }
    Ok(())
}

/// Owns the local members of each topic, and forwards capability envelopes.
pub(crate) struct CapabilityForwarder<S = StandingCache> {
    topics: Groups<Topic>,
    presence: Arc<Presence<S>>,
    /// A replica that runs alone has none.
    replication: Option<Arc<Replication>>,
}

impl<S: StandingSource> CapabilityForwarder<S> {
    pub(crate) fn new(presence: Arc<Presence<S>>, replication: Option<Arc<Replication>>) -> Self {
        Self {
            topics: Groups::default(),
            presence,
            replication,
        }
    }

    /// Sends the broadcasts of a topic to `member` from now on.
    pub(crate) fn join(&self, topic: Topic, member: &Arc<Entry>, connection: &Connection) {
        self.topics.join(topic, member, connection);
    }

    pub(crate) fn leave(&self, topic: &Topic, connection: &Connection) {
        self.topics.leave(topic, connection);
    }

    /// Forwards an envelope that a local actor has sent: to its topic if it names one, and
    /// otherwise to the inbox of the actor that it names.
    pub(crate) async fn forward(
        &self,
        sender: &ActorId,
        mut message: Mail,
        now: UnixTime,
    ) -> Result<(), Refusal> {
        check_topic_name(message.topic())?;
        if message.envelope.len() > MAX_ENVELOPE_BYTES {
            return Err(Refusal::new(
                413,
                "envelope: it is over the limit of 128 KiB",
            ));
        }

        // The field `peer` names the target on the way in, and the sender on the way out.
        let target = message.peer.replace(sender.to_string()).unwrap_or_default();
        let topic = Topic {
            realm: sender.realm,
            name: message.topic().to_owned(),
        };
        let frame = envelope::reply(envelope::blank_id(), Payload::Mail(message), None, now);

        if topic.name.is_empty() {
            return self.send_to_inbox(target, sender.realm, frame).await;
        }
        self.broadcast_to_peers(&topic, &frame);
        self.broadcast_locally(&topic, &frame);
        Ok(())
    }

    /// Delivers an envelope that another replica has forwarded. There is no `target` for a
    /// broadcast, or if the actor is not connected here. The sender is not told of a failure.
    pub(crate) fn receive(&self, message: forwarded::Mail, target: Option<LocalActor<'_>>) {
        let frame = Bytes::from(message.frame);

        if !message.topic.is_empty() {
            let topic = Topic {
                realm: RealmId(message.realm_id),
                name: message.topic,
            };
            self.broadcast_locally(&topic, &frame);
        } else if let Some(target) = target {
            _ = deliver_to_inbox(target.connection, frame);
        }
    }

    /// Sends a frame to the actor whose id is the text `target`, which must be in `realm`.
    async fn send_to_inbox(
        &self,
        target: String,
        realm: RealmId,
        frame: Bytes,
    ) -> Result<(), Refusal> {
        let id = target
            .parse::<ActorId>()
            .map_err(|error| Refusal::invalid("peer", error))?;
        let entry = self.presence.find(&id).await.ok_or_else(no_such_inbox)?;
        if entry.id.realm != realm {
            return Err(no_such_inbox());
        }

        match &entry.place {
            Place::Local(connection) => deliver_to_inbox(connection, frame),
            Place::Remote(peer) => {
                let message = forwarded::Mail {
                    realm_id: realm.0,
                    topic: String::new(),
                    frame: frame.to_vec(),
                };
                peer.send(Forwarded {
                    target,
                    content: Some(forwarded::Content::Mail(message)),
                })
            }
        }
    }

    fn broadcast_to_peers(&self, topic: &Topic, frame: &Bytes) {
        let Some(replication) = &self.replication else {
            return;
        };

        for peer in replication.peers() {
            let message = forwarded::Mail {
                realm_id: topic.realm.0,
                topic: topic.name.clone(),
                frame: frame.to_vec(),
            };
            // A replica that cannot be reached misses the broadcast, which is no reason to deny it
            // to the others.
            _ = peer.send(Forwarded {
                target: String::new(),
                content: Some(forwarded::Content::Mail(message)),
            });
        }
    }

    /// Sends a frame to a topic's members here. One that is unauthenticated or too far behind
    /// misses it.
    fn broadcast_locally(&self, topic: &Topic, frame: &Bytes) {
        self.topics.for_each_member(topic, |_, connection| {
            if connection.is_authenticated() {
                connection.outbox.offer(frame.clone());
            }
        });
    }
}

/// Queues a frame for a local actor, if its inbox is open and its outbox has room.
fn deliver_to_inbox(connection: &Connection, frame: Bytes) -> Result<(), Refusal> {
    if !connection.is_inbox_open() {
        return Err(no_such_inbox());
    }
    if !connection.outbox.offer(frame) {
        return Err(target_congested());
    }
    Ok(())
}
