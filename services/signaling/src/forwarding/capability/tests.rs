//! Tests of forwarding capability envelopes to inboxes and to topics.

use std::sync::Arc;

use actrix_identity::Standing;
use actrix_proto::{
    frame::{Mail, Reply, envelope::Flow, reply::Payload},
    mesh::forwarded::Content,
};
use bytes::Bytes;

use super::{CapabilityForwarder, MAX_ENVELOPE_BYTES, MAX_TOPIC_BYTES, Topic};
use crate::{
    forwarding::refusals::no_such_inbox,
    testing::{NOW, TestActor, TestReplica, actor_id},
};

const SENDER: &str = "1@1/acme:node:1";
const TARGET: &str = "2@1/acme:node:1";

fn forwarder(replica: &TestReplica) -> CapabilityForwarder<Arc<Standing>> {
    CapabilityForwarder::new(replica.presence.clone(), None)
}

/// An envelope whose `peer` is the target when it is sent, and the sender when it is received.
fn direct(peer: &str) -> Mail {
    Mail {
        peer: Some(peer.to_owned()),
        topic: None,
        envelope: Bytes::from_static(b"opaque"),
    }
}

fn broadcast(topic: &str) -> Mail {
    Mail {
        peer: None,
        topic: Some(topic.to_owned()),
        envelope: Bytes::from_static(b"opaque"),
    }
}

/// The topic `news` of an actor's realm.
fn news(actor: &TestActor) -> Topic {
    Topic {
        realm: actor.entry.id.realm,
        name: "news".into(),
    }
}

/// The capability envelopes that an actor has received.
fn inbox(actor: &TestActor) -> Vec<Mail> {
    let unwrap = |flow| match flow {
        Flow::Reply(Reply {
            payload: Some(Payload::Mail(message)),
            ..
        }) => message,
        other => panic!("expected a capability envelope, got {other:?}"),
    };
    actor.received().into_iter().map(unwrap).collect()
}

#[tokio::test]
async fn an_envelope_reaches_only_an_open_inbox_and_names_its_sender() {
    let replica = TestReplica::new();
    let forwarder = forwarder(&replica);
    let sender = actor_id(SENDER);
    let target = replica.connect(TARGET);
    let send = || forwarder.forward(&sender, direct(TARGET), NOW);

    assert_eq!(send().await, Err(no_such_inbox()));

    target.connection.set_inbox_open(true);
    assert_eq!(send().await, Ok(()));
    assert_eq!(inbox(&target), [direct(SENDER)]);
}

#[tokio::test]
async fn an_envelope_does_not_leave_its_realm() {
    let replica = TestReplica::new();
    let forwarder = forwarder(&replica);
    let foreign_sender = actor_id("1@2/acme:node:1");
    let target = replica.connect(TARGET);
    target.connection.set_inbox_open(true);
    forwarder.join(news(&target), &target.entry, &target.connection);

    let to_inbox = forwarder.forward(&foreign_sender, direct(TARGET), NOW);
    assert_eq!(to_inbox.await, Err(no_such_inbox()));

    let to_topic = forwarder.forward(&foreign_sender, broadcast("news"), NOW);
    assert_eq!(to_topic.await, Ok(()));
    assert!(inbox(&target).is_empty());
}

#[tokio::test]
async fn a_broadcast_reaches_the_authenticated_members_of_its_topic() {
    let replica = TestReplica::new();
    let forwarder = forwarder(&replica);
    let sender = actor_id(SENDER);
    let member = replica.connect("2@1/acme:node:1");
    let departed = replica.connect("3@1/acme:node:1");
    let expired = replica.connect("4@1/acme:node:1");
    for actor in [&member, &departed, &expired] {
        forwarder.join(news(actor), &actor.entry, &actor.connection);
    }
    forwarder.leave(&news(&departed), &departed.connection);
    expired.connection.close_unless_authenticated_by(NOW);

    for topic in ["news", "sport"] {
        let sending = forwarder.forward(&sender, broadcast(topic), NOW);
        sending.await.unwrap();
    }

    let expected = Mail {
        peer: Some(SENDER.to_owned()),
        ..broadcast("news")
    };
    assert_eq!(inbox(&member), [expected]);
    assert!(inbox(&departed).is_empty());
    assert!(inbox(&expired).is_empty());
}

#[tokio::test]
async fn an_envelope_or_a_topic_that_is_too_long_is_refused() {
    let replica = TestReplica::new();
    let forwarder = forwarder(&replica);
    let sender = actor_id(SENDER);

    let long_envelope = Mail {
        envelope: vec![0; MAX_ENVELOPE_BYTES + 1].into(),
        ..broadcast("news")
    };
    let outcome = forwarder.forward(&sender, long_envelope, NOW).await;
    assert_eq!(outcome.unwrap_err().code, 413);

    let long_topic = broadcast(&"x".repeat(MAX_TOPIC_BYTES + 1));
    let outcome = forwarder.forward(&sender, long_topic, NOW).await;
    assert_eq!(outcome.unwrap_err().code, 400);
}

#[tokio::test]
async fn an_envelope_travels_to_the_targets_replica() {
    let near = TestReplica::new();
    let to_far = near.connect_elsewhere(TARGET);
    let far = TestReplica::new();
    let target = far.connect(TARGET);
    target.connection.set_inbox_open(true);

    forwarder(&near)
        .forward(&actor_id(SENDER), direct(TARGET), NOW)
        .await
        .unwrap();
    let message = to_far.next_batch().await.unwrap().remove(0);
    assert_eq!(message.target, TARGET);
    let Some(Content::Mail(forwarded)) = message.content else {
        panic!("expected a capability envelope, got {message:?}");
    };
    forwarder(&far).receive(forwarded, Some(target.as_local()));

    assert_eq!(inbox(&target), [direct(SENDER)]);
}
