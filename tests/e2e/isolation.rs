//! Relays and roles, and that no actor can pass for, or see, another.

use actrix_client::{ActorId, Connection, Credential, Error, Event, RealmId, Rule, Signal};
use actrix_proto::{
    Message,
    actr::{IceRestartRequest, Ping, RoleAssignment},
    frame::{
        self, OfId,
        envelope::Flow,
        relay::{Negotiation, Payload},
        request,
    },
    webrtc::SessionDescription,
};
use actrix_tests::*;

fn rule(allow: bool, realm: Option<u32>, actor_type: &str) -> Rule {
    Rule {
        allow,
        realm: realm.map(RealmId),
        actor_type: Some(actor_type.parse().unwrap()),
    }
}

/// Sends anything under the actor's own credential, and gives the refusal that must follow.
async fn refusal(
    actor: &mut Connection,
    flow: impl FnOnce(bytes::Bytes) -> Flow,
) -> Result<(), Error> {
    let flow = flow(actor.identity().credential.encode().into());
    actor.socket().send(flow).await.unwrap();
    let Event::Refused(refusal) = next_event(actor).await.unwrap() else {
        panic!("not refused")
    };
    Err(refusal.into())
}

/// Roles, then every kind of relay in order, then the answer.
pub async fn assert_sets_up_webrtc(caller: &mut Connection, callee: &mut Connection) {
    assert_refused(relay(callee, caller).await, 403, "does not admit");
    caller.negotiate(callee.id()).await.unwrap();
    let caller_offers = caller.id() > callee.id();
    assert_eq!(
        next_event(caller).await.unwrap(),
        Event::Role {
            peer: callee.id().clone(),
            offers: caller_offers
        }
    );
    assert_eq!(
        next_event(callee).await.unwrap(),
        Event::Role {
            peer: caller.id().clone(),
            offers: !caller_offers
        }
    );
    relay(callee, caller)
        .await
        .expect("the callee may now speak, with no rule of the caller's");

    let offer = Signal::Description(SessionDescription {
        r#type: 0,
        sdp: "a".repeat(200_000),
        sdp_exchange_id: Some("x".into()),
    });
    let signals: Vec<_> = [
        offer,
        Signal::IceRestart(IceRestartRequest { reason: None }),
    ]
    .into_iter()
    .chain((0..300).map(candidate))
    .collect();
    for signal in &signals {
        caller.relay(callee.id(), signal).await.unwrap();
    }
    for signal in signals {
        assert_eq!(
            next_event(callee).await.unwrap(),
            Event::Signal {
                from: caller.id().clone(),
                signal
            }
        );
    }
    // The other end remembers the conversation.
    callee.reconnect().await.unwrap();
    relay(callee, caller).await.unwrap();
    assert_no_event(caller).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn two_actors_set_up_webrtc_and_only_the_callee_needs_a_rule() {
    let dev = Dev::start(&[]);
    for named in GENERATIONS {
        let (mut caller, mut callee) = (
            dev.actor(&named("caller")).await,
            dev.callee(&named("callee"), &named("caller")).await,
        );
        assert_sets_up_webrtc(&mut caller, &mut callee).await;
        assert_refused(
            relay(
                &mut dev.callee(&named("callee"), &named("caller")).await,
                &mut caller,
            )
            .await,
            403,
            "does not admit",
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn roles_do_not_depend_on_who_asks_and_an_answer_only_node_answers() {
    let dev = Dev::start(&[]);
    for (role, later_offers) in [("", true), ("answer", false)] {
        let mut registration = dev
            .registration("acme:peer:1")
            .allow("acme:peer:1")
            .unwrap();
        let mut earlier = dev.join(&registration).await;
        registration
            .parameters
            .push(("webrtc_role".into(), role.into()));
        let mut later = dev.join(&registration).await;
        earlier.negotiate(later.id()).await.unwrap();
        later.negotiate(earlier.id()).await.unwrap();
        for _ in 0..2 {
            assert_eq!(
                next_event(&mut later).await.unwrap(),
                Event::Role {
                    peer: earlier.id().clone(),
                    offers: later_offers
                }
            );
            assert_eq!(
                next_event(&mut earlier).await.unwrap(),
                Event::Role {
                    peer: later.id().clone(),
                    offers: !later_offers
                }
            );
        }
        assert_no_event(&mut later).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_acl_belongs_to_the_instance_and_crosses_realms_only_when_it_says_so() {
    let dev = Dev::start(&[]);
    let open = dev.new_realm("--default-acl allow");
    let (mut home, mut abroad) = (
        dev.actor("acme:caller:1").await,
        open.actor("acme:caller:1").await,
    );
    let (allow, deny) = (
        |realm| rule(true, realm, "acme:caller:1"),
        |realm| rule(false, realm, "acme:caller:1"),
    );
    let mut instances = Vec::new();
    for (door, acl, expected) in [
        (&*dev, None, [false, false]),
        (&open, None, [false, true]),
        (&open, Some(vec![]), [false, false]),
        (&dev, Some(vec![allow(Some(1))]), [true, false]),
        (&dev, Some(vec![allow(Some(2))]), [false, true]),
        (&dev, Some(vec![allow(None)]), [true, true]),
        (&dev, Some(vec![allow(None), deny(Some(1))]), [false, true]),
        (
            &dev,
            Some(vec![rule(true, None, "acme:caller:2")]),
            [false, false],
        ),
    ] {
        let mut registration = door.registration("acme:callee:1");
        registration.acl = acl;
        instances.push((door.join(&registration).await, expected));
    }
    for (callee, expected) in &mut instances {
        for (caller, expected) in [&mut home, &mut abroad].into_iter().zip(*expected) {
            assert_eq!(
                (
                    finds(caller, callee.id()).await,
                    relay(caller, callee).await.is_ok()
                ),
                (expected, expected)
            );
        }
    }
    assert_eq!(
        abroad
            .route(&"acme:callee:1".parse().unwrap(), 1)
            .await
            .unwrap(),
        [instances[1].0.id().clone()],
        "its own realm first"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_generations_share_a_port_and_are_never_offered_to_each_other() {
    let dev = Dev::start(&[]);
    let realm = dev.new_realm("--default-acl allow");
    let (mut sealed, mut signed) = (realm.actor("acme+a").await, realm.actor("acme:a:1").await);
    let (sealed_id, signed_id) = (sealed.id().clone(), signed.id().clone());
    assert_eq!(
        [
            finds(&mut sealed, &sealed_id).await,
            finds(&mut sealed, &signed_id).await,
            finds(&mut signed, &sealed_id).await
        ],
        [true, false, false]
    );
    assert_refused(relay(&mut sealed, &mut signed).await, 403, "");
    assert_refused(relay(&mut signed, &mut sealed).await, 403, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_actor_can_pass_for_another_or_assign_roles() {
    let dev = Dev::start(&[]);
    for named in GENERATIONS {
        let (mut mallory, trusted) = (
            dev.actor(&named("mallory")).await,
            dev.actor(&named("trusted")).await,
        );
        let (mut guarded, mut friendly) = (
            dev.callee(&named("guarded"), &named("trusted")).await,
            dev.callee(&named("friendly"), &named("mallory")).await,
        );
        let disguised = ActorId {
            actor_type: friendly.id().actor_type.clone(),
            ..guarded.id().clone()
        };
        let promoted = ActorId {
            actor_type: trusted.id().actor_type.clone(),
            ..mallory.id().clone()
        };
        let [me, other, closed, open, disguised, promoted] = [
            mallory.id(),
            trusted.id(),
            guarded.id(),
            friendly.id(),
            &disguised,
            &promoted,
        ]
        .map(|id| bytes::Bytes::from(id.encode()));
        let ice = || Payload::IceCandidate(Default::default());
        let negotiate = |from: &bytes::Bytes, to: &bytes::Bytes| {
            Payload::RoleNegotiation(Negotiation {
                from: from.clone(),
                to: to.clone(),
            })
        };
        for (source, target, payload, words) in [
            (&other, &closed, ice(), "source"),
            (&promoted, &closed, ice(), "source"),
            (&me, &disguised, ice(), "not connected"),
            (&me, &open, negotiate(&other, &open), "from and to"),
            (&me, &open, negotiate(&me, &closed), "from and to"),
            (
                &me,
                &open,
                Payload::RoleAssignment(RoleAssignment::default()),
                "only the mesh",
            ),
        ] {
            let relay = |credential| {
                Flow::Relay(frame::Relay {
                    source: source.clone(),
                    credential,
                    target: target.clone(),
                    payload: Some(payload),
                })
            };
            assert_refused(refusal(&mut mallory, relay).await, 403, words);
        }
        let ping_as = |credential| {
            Flow::Request(frame::Request {
                source: other.clone(),
                credential,
                payload: Some(request::Payload::Ping(Ping::default())),
            })
        };
        assert_refused(refusal(&mut mallory, ping_as).await, 401, "source");
        assert_refused(
            refusal(&mut mallory, |_| {
                ping_as(trusted.identity().credential.encode().into())
            })
            .await,
            401,
            "another actor's",
        );
        assert_refused(
            mallory
                .request(request::Payload::Renew(OfId {
                    id: trusted.id().into(),
                }))
                .await,
            403,
            "actr_id",
        );
        assert_no_event(&mut guarded).await;
        assert_no_event(&mut friendly).await;

        mallory.relay(friendly.id(), &candidate("c")).await.unwrap();
        let Some(Flow::Relay(arrived)) = friendly.socket().receive().await.unwrap().flow else {
            panic!()
        };
        let (Credential::Sealed { token: proof, .. }
        | Credential::Signed {
            signature: proof, ..
        }) = Credential::decode(&arrived.credential).unwrap();
        assert!(proof.is_empty(), "the peer was shown the credential");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_rebind_a_signed_unregister_goes_by_the_connection() {
    let dev = Dev::start(&[]);
    let (old, mut new) = (
        dev.callee("acme:a:1", "acme:caller:1").await,
        dev.callee("acme:a:1", "acme:caller:1").await,
    );
    let payload = Some(request::Payload::Unregister(OfId {
        id: old.id().into(),
    }));
    let request = frame::Request {
        source: old.id().encode().into(),
        credential: new.identity().credential.encode().into(),
        payload,
    };
    // As the SDK's main branch sends it: version 2, and no timestamp to speak of.
    let envelope = frame::Envelope {
        envelope_version: 2,
        flow: Some(Flow::Request(request)),
        ..Default::default()
    };
    new.socket()
        .send_frame(envelope.encode_to_vec().into())
        .await
        .unwrap();
    assert_no_event(&mut new).await;
    assert_eq!(
        dev.actor("acme:caller:1")
            .await
            .route(&old.id().actor_type, 9)
            .await
            .unwrap(),
        [old.id().clone()]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_displaced_socket_cannot_relay_and_its_closing_leaves_the_new_one_listed() {
    let dev = Dev::start(&[]);
    for named in GENERATIONS {
        let (mut old, mut peer) = (
            dev.callee(&named("a"), &named("b")).await,
            dev.callee(&named("b"), &named("a")).await,
        );
        let mut new = Connection::open(&dev.mesh, old.identity().clone())
            .await
            .unwrap();
        _ = old.relay(peer.id(), &candidate("late")).await;
        assert_eq!(
            closed(&mut old).await,
            (1008, "displaced by a newer connection".into())
        );
        drop(old);
        assert_no_event(&mut peer).await;
        assert!(finds(&mut peer, new.id()).await);
        relay(&mut peer, &mut new).await.unwrap();
    }
}
