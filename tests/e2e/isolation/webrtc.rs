//! The exchange by which two actors set up a WebRTC connection, with checks at each step.

use actrix_client::{ActorId, Connection, Event, Signal};
use actrix_proto::{actr::IceRestartRequest, webrtc::SessionDescription};
use actrix_tests::{assert_no_event, assert_refused, candidate, deliver_signal, next_event};

/// The part that the mesh gives an actor in setting up a WebRTC connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Offerer,
    Answerer,
}

impl Role {
    /// The role that the peer must have.
    pub(super) fn opposite(self) -> Self {
        match self {
            Self::Offerer => Self::Answerer,
            Self::Answerer => Self::Offerer,
        }
    }
}

/// Asserts that the actor's next event gives it `role` towards `peer`.
pub(super) async fn assert_gets_role(actor: &mut Connection, role: Role, peer: &ActorId) {
    let expected = Event::Role {
        peer: peer.clone(),
        offers: role == Role::Offerer,
    };
    assert_eq!(next_event(actor).await.unwrap(), expected);
}

/// Takes two actors through the assignment of roles, every kind of signal, and the callee's answer.
///
/// The callee's ACL must admit the caller, and the caller's must not admit the callee.
pub(crate) async fn assert_sets_up_webrtc(caller: &mut Connection, callee: &mut Connection) {
    assert_refused(deliver_signal(callee, caller).await, 403, "does not admit");

    assert_the_greater_id_offers(caller, callee).await;
    deliver_signal(callee, caller)
        .await
        .expect("the callee may now speak, with no rule of the caller's");

    assert_every_kind_of_signal_arrives_in_order(caller, callee).await;

    // The caller's connection remembers the conversation, so the callee's new one may answer too.
    callee.reconnect().await.unwrap();
    deliver_signal(callee, caller).await.unwrap();
    assert_no_event(caller).await;
}

async fn assert_the_greater_id_offers(caller: &mut Connection, callee: &mut Connection) {
    caller.negotiate(callee.id()).await.unwrap();

    let callers_role = if caller.id() > callee.id() {
        Role::Offerer
    } else {
        Role::Answerer
    };
    assert_gets_role(caller, callers_role, callee.id()).await;
    assert_gets_role(callee, callers_role.opposite(), caller.id()).await;
}

async fn assert_every_kind_of_signal_arrives_in_order(
    caller: &mut Connection,
    callee: &mut Connection,
) {
    let large_offer = Signal::Description(SessionDescription {
        r#type: 0,
        sdp: "a".repeat(200_000),
        sdp_exchange_id: Some("x".into()),
    });
    let restart = Signal::IceRestart(IceRestartRequest { reason: None });
    let mut signals = vec![large_offer, restart];
    signals.extend((0..300).map(candidate));

    for signal in &signals {
        caller.relay(callee.id(), signal).await.unwrap();
    }
    for signal in signals {
        let from = caller.id().clone();
        let expected = Event::Signal { from, signal };
        assert_eq!(next_event(callee).await.unwrap(), expected);
    }
}
