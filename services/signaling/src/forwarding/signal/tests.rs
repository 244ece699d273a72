//! Tests of forwarding signals, within one replica and between two.

use std::sync::Arc;

use actrix_identity::{Refusal, Standing};
use actrix_proto::{
    actr::RoleAssignment,
    frame::{
        Relay,
        envelope::Flow,
        relay::{Negotiation, Payload},
        reply,
    },
    mesh::{Forwarded, forwarded::Content},
};
use bytes::Bytes;

use super::SignalForwarder;
use crate::{
    envelope::TraceContext,
    forwarding::refusals::target_unreachable,
    replication::Peer,
    testing::{NOW, TestActor, TestReplica, actor_id, admits_everyone, admits_nobody, flow_of},
};

const CLIENT: &str = "1@1/acme:client:1";
const SERVER: &str = "2@1/acme:server:1";

fn forwarder(replica: &TestReplica) -> SignalForwarder<Arc<Standing>> {
    SignalForwarder::new(
        replica.presence.clone(),
        replica.standing.clone(),
        replica.taps.clone(),
    )
}

fn encoded(id: &str) -> Bytes {
    actor_id(id).encode().into()
}

fn ice_candidate() -> Payload {
    Payload::IceCandidate(Bytes::from_static(b"candidate"))
}

fn negotiation(from: &str, to: &str) -> Payload {
    Payload::RoleNegotiation(Negotiation {
        from: encoded(from),
        to: encoded(to),
    })
}

fn role(is_offerer: bool) -> Payload {
    Payload::RoleAssignment(RoleAssignment {
        is_offerer,
        remote_fixed: None,
    })
}

fn signal(source: &str, target: &str, payload: Payload) -> Relay {
    Relay {
        source: encoded(source),
        credential: Bytes::from_static(b"bearer secret"),
        target: encoded(target),
        payload: Some(payload),
    }
}

/// Forwards a signal that has come over the connection of `sender`.
async fn send(replica: &TestReplica, sender: &TestActor, signal: Relay) -> Result<(), Refusal> {
    let trace = TraceContext::default();
    forwarder(replica)
        .forward(sender.as_local(), signal, "envelope-1", trace, NOW)
        .await
}

/// The one signal that an actor has received.
fn only_signal(actor: &TestActor) -> Relay {
    match actor.received().as_slice() {
        [Flow::Relay(signal)] => signal.clone(),
        flows => panic!("expected one signal, got {flows:?}"),
    }
}

/// The one message that waits for a replica.
async fn only_message(peer: &Peer) -> Forwarded {
    let mut batch = peer.next_batch().await.unwrap();
    assert_eq!(batch.len(), 1);
    batch.remove(0)
}

#[tokio::test]
async fn a_signal_reaches_its_target_without_the_senders_credential() {
    let replica = TestReplica::new();
    let client = replica.connect(CLIENT);
    let server = replica.connect(SERVER);
    let sent = signal(CLIENT, SERVER, ice_candidate());

    send(&replica, &client, sent.clone()).await.unwrap();

    let received = only_signal(&server);
    assert_eq!(received.source, sent.source);
    assert_eq!(received.payload, sent.payload);
    assert_ne!(received.credential, sent.credential);
    assert!(client.received().is_empty());
}

#[tokio::test]
async fn an_absent_target_and_one_that_denies_are_refused_alike() {
    let replica = TestReplica::new();
    let client = replica.connect(CLIENT);
    let call = || send(&replica, &client, signal(CLIENT, SERVER, ice_candidate()));

    assert_eq!(call().await, Err(target_unreachable()));

    let server = replica.connect_with(SERVER, admits_nobody());
    assert_eq!(call().await, Err(target_unreachable()));
    assert!(server.received().is_empty());
}

#[tokio::test]
async fn a_callee_may_answer_a_caller_that_admits_nobody_but_not_call_it_first() {
    let replica = TestReplica::new();
    let client = replica.connect_with(CLIENT, admits_nobody());
    let server = replica.connect_with(SERVER, admits_everyone());
    let to_client = || send(&replica, &server, signal(SERVER, CLIENT, ice_candidate()));

    assert_eq!(to_client().await, Err(target_unreachable()));

    let call = signal(CLIENT, SERVER, ice_candidate());
    send(&replica, &client, call).await.unwrap();
    assert_eq!(to_client().await, Ok(()));
    assert_eq!(only_signal(&client).source, encoded(SERVER));
}

#[tokio::test]
async fn a_sender_may_not_speak_for_others_or_assign_roles() {
    let replica = TestReplica::new();
    let client = replica.connect(CLIENT);
    let server = replica.connect(SERVER);
    let other = "3@1/acme:client:1";

    for forbidden in [
        signal(other, SERVER, ice_candidate()),
        signal(CLIENT, SERVER, negotiation(other, SERVER)),
        signal(CLIENT, SERVER, negotiation(CLIENT, other)),
        signal(CLIENT, SERVER, role(true)),
    ] {
        let refusal = send(&replica, &client, forbidden).await.unwrap_err();
        assert_eq!(refusal.code, 403);
    }
    assert!(server.received().is_empty());
}

#[tokio::test]
async fn a_role_negotiation_tells_both_ends_their_roles() {
    let replica = TestReplica::new();
    let client = replica.connect(CLIENT);
    let server = replica.connect(SERVER);

    let request = signal(CLIENT, SERVER, negotiation(CLIENT, SERVER));
    send(&replica, &client, request).await.unwrap();

    assert_eq!(only_signal(&client).payload, Some(role(false)));
    assert_eq!(only_signal(&server).payload, Some(role(true)));
}

#[tokio::test]
async fn the_targets_replica_judges_a_signal_and_sends_a_refusal_back() {
    let near = TestReplica::new();
    let client = near.connect(CLIENT);
    let to_far = near.connect_elsewhere(SERVER);
    let far = TestReplica::new();
    let to_near = far.connect_elsewhere(CLIENT);

    let call = signal(CLIENT, SERVER, ice_candidate());
    send(&near, &client, call).await.unwrap();
    let message = only_message(&to_far).await;
    assert_eq!(message.target, SERVER);
    let Some(Content::Relay(forwarded)) = message.content else {
        panic!("expected a signal, got {message:?}");
    };
    let receive = |server: &TestActor| {
        let target = Some(server.as_local());
        forwarder(&far).receive(forwarded.clone(), target, Some(&*to_near), NOW);
    };

    let admitting = far.connect(SERVER);
    receive(&admitting);
    assert_eq!(only_signal(&admitting).payload, Some(ice_candidate()));

    let denying = far.connect_with(SERVER, admits_nobody());
    receive(&denying);
    assert!(denying.received().is_empty());

    let notice = only_message(&to_near).await;
    assert_eq!(notice.target, CLIENT);
    let Some(Content::Notice(frame)) = notice.content else {
        panic!("expected a notice, got {notice:?}");
    };
    let Flow::Reply(answer) = flow_of(&frame) else {
        panic!("expected a reply");
    };
    let refusal = reply::Payload::Error(target_unreachable().into());
    assert_eq!(answer.payload, Some(refusal));
}
