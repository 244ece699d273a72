//! Tests who may send signals to whom, how roles are assigned, and that no actor can pass for
//! another or see one that does not admit it.

mod impersonation;
mod webrtc;

use actrix_client::{Connection, RealmId, Rule};
use actrix_proto::{
    Message,
    frame::{self, OfId, envelope::Flow, request},
};
use actrix_tests::{
    Dev, Endpoint, GENERATIONS, assert_no_event, assert_refused, candidate, closed, deliver_signal,
    finds,
};

pub(crate) use self::webrtc::assert_sets_up_webrtc;
use self::{
    impersonation::Impersonation,
    webrtc::{Role, assert_gets_role},
};

#[tokio::test(flavor = "multi_thread")]
async fn two_actors_set_up_webrtc_and_only_the_callee_needs_a_rule() {
    let dev = Dev::start(&[]);
    for type_named in GENERATIONS {
        let caller_type = type_named("caller");
        let callee_type = type_named("callee");
        let mut caller = dev.actor(&caller_type).await;
        let mut callee = dev.callee(&callee_type, &caller_type).await;
        assert_sets_up_webrtc(&mut caller, &mut callee).await;

        // The right to answer belongs to the instance that was called, and not to its type.
        let mut uncalled = dev.callee(&callee_type, &caller_type).await;
        let outcome = deliver_signal(&mut uncalled, &mut caller).await;
        assert_refused(outcome, 403, "does not admit");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn roles_do_not_depend_on_who_asks_and_an_answer_only_node_answers() {
    let dev = Dev::start(&[]);

    // The later actor has the greater id, so it offers unless it has asked only to answer.
    assert_later_actor_gets_role(&dev, "", Role::Offerer).await;
    assert_later_actor_gets_role(&dev, "answer", Role::Answerer).await;
}

/// Connects two actors, the later with this `webrtc_role` parameter, and has each ask for roles.
async fn assert_later_actor_gets_role(dev: &Dev, webrtc_role: &str, expected: Role) {
    let registration = dev.registration("acme:peer:1");
    let mut registration = registration.allow("acme:peer:1").unwrap();
    let mut earlier = dev.join(&registration).await;

    let parameter = ("webrtc_role".into(), webrtc_role.into());
    registration.parameters.push(parameter);
    let mut later = dev.join(&registration).await;

    earlier.negotiate(later.id()).await.unwrap();
    later.negotiate(earlier.id()).await.unwrap();

    // Each of the two requests is answered to both actors, and with the same roles.
    for _ in 0..2 {
        assert_gets_role(&mut later, expected, earlier.id()).await;
        assert_gets_role(&mut earlier, expected.opposite(), later.id()).await;
    }
    assert_no_event(&mut later).await;
}

/// Whether a callee admits the caller in realm 1, and the caller of the same type in realm 2.
#[derive(Clone, Copy)]
struct Admitted {
    from_realm_1: bool,
    from_realm_2: bool,
}

impl Admitted {
    const NEITHER: Self = Self {
        from_realm_1: false,
        from_realm_2: false,
    };
    const ONLY_REALM_1: Self = Self {
        from_realm_1: true,
        from_realm_2: false,
    };
    const ONLY_REALM_2: Self = Self {
        from_realm_1: false,
        from_realm_2: true,
    };
    const BOTH: Self = Self {
        from_realm_1: true,
        from_realm_2: true,
    };
}

/// One instance of `acme:callee:1`, and whom it is expected to admit.
struct Instance {
    callee: Connection,
    admitted: Admitted,
}

impl Instance {
    /// Registers an instance with this ACL. `None` leaves the decision to the realm's default.
    async fn join(realm: &Endpoint, acl: Option<Vec<Rule>>, admitted: Admitted) -> Self {
        let mut registration = realm.registration("acme:callee:1");
        registration.acl = acl;
        let callee = realm.join(&registration).await;
        Self { callee, admitted }
    }
}

/// A rule that admits a type from one realm, or from every realm if that is `None`.
fn allow(actor_type: &str, realm: Option<u32>) -> Rule {
    Rule {
        allow: true,
        realm: realm.map(RealmId),
        actor_type: Some(actor_type.parse().unwrap()),
    }
}

/// The opposite of [`allow`].
fn deny(actor_type: &str, realm: Option<u32>) -> Rule {
    Rule {
        allow: false,
        ..allow(actor_type, realm)
    }
}

/// Asserts that the caller can both find and signal the callee if it is admitted, and else neither.
async fn assert_reaches(caller: &mut Connection, callee: &mut Connection, is_admitted: bool) {
    assert_eq!(finds(caller, callee.id()).await, is_admitted);
    assert_eq!(deliver_signal(caller, callee).await.is_ok(), is_admitted);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_acl_belongs_to_the_instance_and_crosses_realms_only_when_it_says_so() {
    const CALLER: &str = "acme:caller:1";

    // Realm 1 denies by default, and realm 2 allows.
    let dev = Dev::start(&[]);
    let realm_1 = &dev.endpoint;
    let realm_2 = &dev.new_realm("--default-acl allow");
    let mut caller_1 = realm_1.actor(CALLER).await;
    let mut caller_2 = realm_2.actor(CALLER).await;

    let from_realm_1 = vec![allow(CALLER, Some(1))];
    let from_realm_2 = vec![allow(CALLER, Some(2))];
    let from_any_realm = vec![allow(CALLER, None)];
    let except_realm_1 = vec![allow(CALLER, None), deny(CALLER, Some(1))];
    let another_version = vec![allow("acme:caller:2", None)];
    let mut instances = [
        Instance::join(realm_1, None, Admitted::NEITHER).await,
        Instance::join(realm_2, None, Admitted::ONLY_REALM_2).await,
        Instance::join(realm_2, Some(vec![]), Admitted::NEITHER).await,
        Instance::join(realm_1, Some(from_realm_1), Admitted::ONLY_REALM_1).await,
        Instance::join(realm_1, Some(from_realm_2), Admitted::ONLY_REALM_2).await,
        Instance::join(realm_1, Some(from_any_realm), Admitted::BOTH).await,
        Instance::join(realm_1, Some(except_realm_1), Admitted::ONLY_REALM_2).await,
        Instance::join(realm_1, Some(another_version), Admitted::NEITHER).await,
    ];
    for Instance { callee, admitted } in &mut instances {
        assert_reaches(&mut caller_1, callee, admitted.from_realm_1).await;
        assert_reaches(&mut caller_2, callee, admitted.from_realm_2).await;
    }

    // Four instances admit the caller in realm 2, and only this one is in that realm too.
    let in_the_same_realm = instances[1].callee.id().clone();
    let callee_type = "acme:callee:1".parse().unwrap();
    let best = caller_2.route(&callee_type, 1).await.unwrap();
    assert_eq!(best, [in_the_same_realm], "its own realm first");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_generations_share_a_port_and_are_never_offered_to_each_other() {
    // The realm admits everyone, so only the generation can keep these two apart.
    let dev = Dev::start(&[]);
    let realm = dev.new_realm("--default-acl allow");
    let mut sealed = realm.actor("acme+a").await;
    let mut signed = realm.actor("acme:a:1").await;
    let sealed_id = sealed.id().clone();
    let signed_id = signed.id().clone();

    assert!(finds(&mut sealed, &sealed_id).await);
    assert!(!finds(&mut sealed, &signed_id).await);
    assert!(!finds(&mut signed, &sealed_id).await);

    assert_refused(deliver_signal(&mut sealed, &mut signed).await, 403, "");
    assert_refused(deliver_signal(&mut signed, &mut sealed).await, 403, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_actor_can_pass_for_another_or_assign_roles() {
    let dev = Dev::start(&[]);
    for type_named in GENERATIONS {
        let mut steps = Impersonation::set_up(&dev, type_named).await;
        steps.a_false_source_or_target_is_refused().await;
        steps.only_ones_own_role_can_be_asked_for().await;
        steps.a_request_in_anothers_name_is_refused().await;
        steps.no_forgery_has_reached_a_callee().await;
        steps.a_signal_arrives_without_its_credential().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_rebind_a_signed_unregister_goes_by_the_connection() {
    let dev = Dev::start(&[]);
    let old = dev.callee("acme:a:1", "acme:caller:1").await;
    let mut new = dev.callee("acme:a:1", "acme:caller:1").await;

    // An SDK node that has taken a new identity still names its old id when it unregisters.
    let unregister = request::Payload::Unregister(OfId {
        id: old.id().into(),
    });
    let request = frame::Request {
        source: old.id().encode().into(),
        credential: new.identity().credential.encode().into(),
        payload: Some(unregister),
    };
    // The SDK's main branch sends version 2, and no meaningful timestamp.
    let envelope = frame::Envelope {
        envelope_version: 2,
        flow: Some(Flow::Request(request)),
        ..Default::default()
    };
    let encoded = envelope.encode_to_vec();
    new.socket().send_frame(encoded.into()).await.unwrap();
    assert_no_event(&mut new).await;

    // The actor whose connection carried the request is gone, and the one that it named stays.
    let mut caller = dev.actor("acme:caller:1").await;
    let listed = caller.route(&old.id().actor_type, 9).await.unwrap();
    assert_eq!(listed, [old.id().clone()]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_displaced_socket_cannot_relay_and_its_closing_leaves_the_new_one_listed() {
    let dev = Dev::start(&[]);
    for type_named in GENERATIONS {
        let mut old = dev.callee(&type_named("a"), &type_named("b")).await;
        let mut peer = dev.callee(&type_named("b"), &type_named("a")).await;
        let same_identity = old.identity().clone();
        let mut new = Connection::open(&dev.mesh, same_identity).await.unwrap();

        // The write may fail, because the mesh may have closed the old connection already.
        _ = old.relay(peer.id(), &candidate("late")).await;
        let close = closed(&mut old).await;
        assert_eq!(close.code, 1008);
        assert_eq!(close.reason, "displaced by a newer connection");
        drop(old);

        assert_no_event(&mut peer).await;
        assert!(finds(&mut peer, new.id()).await);
        deliver_signal(&mut peer, &mut new).await.unwrap();
    }
}
