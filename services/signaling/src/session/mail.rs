//! Capability envelopes between the actors of one realm. The mesh neither reads nor judges them: their receiver does.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use actrix_identity::{ActorId, RealmId, Refusal};
use actrix_proto::{
    frame::{Done, Mail, Membership, reply::Payload},
    mesh::{Forwarded, forwarded},
};
use bytes::Bytes;

use super::Session;
use crate::{
    Hub,
    directory::{Entry, Place},
    envelope,
    limits::MAX_MEMBERSHIPS,
    relay::congested,
};

const MAX_ENVELOPE_BYTES: usize = 128 * 1024;
const MAX_TOPIC_BYTES: usize = 512;

fn check_topic(topic: &str) -> Result<(), Refusal> {
    if topic.len() <= MAX_TOPIC_BYTES {
        Ok(())
    } else {
        Err(Refusal::invalid(
            "topic",
            "it is over the limit of 512 bytes",
        ))
    }
}

impl Session {
    pub(super) fn membership(
        &mut self,
        me: &Arc<Entry>,
        Membership { topic, joined }: Membership,
    ) -> Result<Payload, Refusal> {
        check_topic(&topic)?;
        if topic.is_empty() {
            self.link.takes_mail.store(joined, Relaxed);
        } else if !joined {
            self.topics.retain(|held| *held != topic);
            self.hub.topics.leave(&(me.id.realm, topic), &self.link);
        } else if !self.topics.contains(&topic) {
            if self.topics.len() >= MAX_MEMBERSHIPS {
                return Err(Refusal::too_many(format!(
                    "a connection may join {MAX_MEMBERSHIPS} topics"
                )));
            }
            self.hub
                .topics
                .join((me.id.realm, topic.clone()), &self.link, me);
            self.topics.push(topic);
        }
        Ok(Payload::Done(Done {}))
    }

    pub(super) async fn mail(&self, me: &Entry, mail: Mail, now: u64) -> Result<Payload, Refusal> {
        check_topic(mail.topic())?;
        if mail.envelope.len() > MAX_ENVELOPE_BYTES {
            return Err(Refusal::new(
                413,
                "envelope: it is over the limit of 128 KiB",
            ));
        }
        let (target, topic, realm) = (mail.peer().to_owned(), mail.topic().to_owned(), me.id.realm);
        let delivered = Payload::Mail(Mail {
            peer: Some(me.id.to_string()),
            ..mail
        });
        let frame = envelope::reply(envelope::NOBODY.clone(), delivered, None, now);
        let forwarded = |target| {
            let mail = forwarded::Mail {
                realm_id: realm.0,
                topic: topic.clone(),
                frame: frame.to_vec(),
            };
            Forwarded {
                target,
                content: Some(forwarded::Content::Mail(mail)),
            }
        };
        if !topic.is_empty() {
            // A replica that cannot be reached misses the broadcast; that is no reason to deny it to the others.
            self.hub
                .cluster
                .iter()
                .flat_map(|cluster| cluster.peers())
                .for_each(|peer| _ = peer.send(forwarded(String::new())));
            self.hub.broadcast(realm, topic, &frame);
            return Ok(Payload::Done(Done {}));
        }
        let absent =
            || Refusal::not_found("no such actor of this realm is connected and takes envelopes");
        let id = target
            .parse::<ActorId>()
            .map_err(|error| Refusal::invalid("peer", error))?;
        match &self
            .hub
            .find(&id)
            .await
            .filter(|entry| entry.id.realm == realm)
            .ok_or_else(absent)?
            .place
        {
            Place::Here(link) if !link.takes_mail.load(Relaxed) => return Err(absent()),
            Place::Here(link) => link
                .outbox
                .offer(frame.clone())
                .then_some(())
                .ok_or_else(congested)?,
            Place::There(peer) => peer.send(forwarded(target))?,
        }
        Ok(Payload::Done(Done {}))
    }
}

impl Hub {
    pub(crate) fn broadcast(&self, realm: RealmId, topic: String, frame: &Bytes) {
        self.topics.each(&(realm, topic), |_, link| {
            if link.is_proven() {
                link.outbox.offer(frame.clone());
            }
        });
    }
}
