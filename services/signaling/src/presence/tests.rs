//! Tests of listing, subscriptions and look-ups, on a replica that runs alone.

use std::{sync::Arc, time::Duration};

use actrix_identity::{ActorType, CloseReason};
use actrix_proto::{
    actr::ServiceSpec,
    frame::{envelope::Flow, reply, request::Route},
    mesh::Profile,
};
use bytes::Bytes;

use super::UnlistReason;
use crate::{
    directory::{Criteria, Entry},
    testing::{NOW, TestActor, TestReplica, actor_id, admits_everyone, admits_nobody},
};

fn echo_type() -> ActorType {
    "acme:echo:1".parse().unwrap()
}

fn serials(entries: &[Arc<Entry>]) -> Vec<u64> {
    entries.iter().map(|entry| entry.id.serial).collect()
}

/// The serial numbers that a route to the echo type without criteria gives `requester`.
async fn route_to_echo(replica: &TestReplica, requester: &TestActor) -> Vec<u64> {
    let request = Route::default();
    let criteria = Criteria::new(&request, &requester.entry);
    let found = replica
        .presence
        .route(&requester.entry.id, &echo_type(), &criteria, NOW)
        .await;
    serials(&found)
}

fn subscribe_to_echo(replica: &TestReplica, id: &str) -> TestActor {
    let subscriber = replica.connect(id);
    let presence = &replica.presence;
    presence.subscribe(echo_type(), &subscriber.entry, &subscriber.connection);
    subscriber
}

/// The encoded ids of the actors of which `subscriber` has been notified.
fn notifications(subscriber: &TestActor) -> Vec<Bytes> {
    let mut ids = Vec::new();
    for flow in subscriber.received() {
        let Flow::Reply(reply) = flow else {
            panic!("expected a reply, got {flow:?}");
        };
        let Some(reply::Payload::Up(up)) = reply.payload else {
            panic!("expected a notification, got {reply:?}");
        };
        ids.push(up.id);
    }
    ids
}

#[tokio::test]
async fn an_actor_is_found_by_its_whole_id_while_it_is_listed() {
    let replica = TestReplica::new();
    let presence = &replica.presence;
    let echo = replica.connect("1@1/acme:echo:1");

    assert!(echo.connection.is_listed());
    assert!(presence.find(&echo.entry.id).await.is_some());
    assert!(presence.find(&actor_id("1@1/acme:other:1")).await.is_none());

    presence.unlist(&echo.entry, UnlistReason::Unregistered);
    assert!(!echo.connection.is_listed());
    assert!(presence.find(&echo.entry.id).await.is_none());
}

#[tokio::test]
async fn a_newer_connection_displaces_an_older_one_and_outlasts_its_unlisting() {
    let replica = TestReplica::new();
    let older = replica.connect("1@1/acme:echo:1");
    let newer = replica.connect("1@1/acme:echo:1");

    assert_eq!(
        older.connection.outbox.resume(),
        Err(CloseReason::Displaced)
    );

    let presence = &replica.presence;
    presence.unlist(&older.entry, UnlistReason::Disconnected);
    let listed = presence.find(&newer.entry.id).await.unwrap();
    assert!(Arc::ptr_eq(&listed, &newer.entry));
}

#[test]
fn a_connection_that_fell_silent_cannot_displace_a_newer_one() {
    let replica = TestReplica::new();
    let older = replica.connect("1@1/acme:echo:1");
    replica.presence.unlist(&older.entry, UnlistReason::Silent);
    replica.clock.advance(Duration::from_secs(1));
    let newer = replica.connect("1@1/acme:echo:1");

    replica.presence.list(&older.entry);

    assert_eq!(
        older.connection.outbox.resume(),
        Err(CloseReason::Displaced)
    );
    assert!(newer.connection.is_listed());
}

#[test]
fn subscribers_hear_only_of_instances_of_their_type_that_admit_them() {
    let replica = TestReplica::new();
    let subscriber = subscribe_to_echo(&replica, "1@1/acme:caller:1");

    let open = replica.connect("2@1/acme:echo:1");
    replica.connect_with("3@1/acme:echo:1", admits_nobody());
    replica.connect("4@2/acme:echo:1");
    replica.connect("5@1/acme:other:1");

    assert_eq!(
        notifications(&subscriber),
        std::slice::from_ref(&open.entry.wire_id)
    );
}

#[test]
fn subscribers_hear_nothing_once_they_leave_or_may_not_act() {
    let replica = TestReplica::new();
    let suspended = subscribe_to_echo(&replica, "1@3/acme:caller:1");
    let unauthenticated = subscribe_to_echo(&replica, "2@1/acme:caller:1");
    let unsubscribed = subscribe_to_echo(&replica, "3@1/acme:caller:1");
    let remaining = subscribe_to_echo(&replica, "4@1/acme:caller:1");

    unauthenticated
        .connection
        .close_unless_authenticated_by(NOW);
    let presence = &replica.presence;
    presence.unsubscribe(&echo_type(), &unsubscribed.connection);
    replica.connect_with("5@1/acme:echo:1", admits_everyone());

    assert!(notifications(&suspended).is_empty());
    assert!(notifications(&unauthenticated).is_empty());
    assert!(notifications(&unsubscribed).is_empty());
    assert_eq!(notifications(&remaining).len(), 1);
}

#[tokio::test]
async fn a_route_rotates_among_the_admitting_instances_with_the_own_realm_first() {
    let replica = TestReplica::new();
    let requester = replica.connect("1@1/acme:caller:1");
    replica.connect_with("2@2/acme:echo:1", admits_everyone());
    replica.connect("3@1/acme:echo:1");
    replica.connect("4@1/acme:echo:1");
    replica.connect_with("5@1/acme:echo:1", admits_nobody());
    replica.connect_with("6@3/acme:echo:1", admits_everyone());

    assert_eq!(route_to_echo(&replica, &requester).await, [3, 4, 2]);
    assert_eq!(route_to_echo(&replica, &requester).await, [4, 3, 2]);
}

#[tokio::test]
async fn discovery_gives_one_instance_of_each_visible_type_in_order() {
    let replica = TestReplica::new();
    let requester = actor_id("1@1/acme:caller:1");
    replica.connect("2@1/zeta:store:1");
    replica.connect("3@1/acme:echo:1");
    replica.connect("4@1/acme:echo:1");
    replica.connect_with("5@1/acme:hidden:1", admits_nobody());

    let all = replica.presence.discover(&requester, "", NOW).await;
    assert_eq!(serials(&all), [3, 2]);

    let of_zeta = replica.presence.discover(&requester, "zeta", NOW).await;
    assert_eq!(serials(&of_zeta), [2]);
}

#[tokio::test]
async fn a_spec_is_looked_for_in_the_own_realm_first() {
    let with_echo_spec = || Profile {
        spec: Some(ServiceSpec {
            name: "echo".into(),
            ..ServiceSpec::default()
        }),
        ..admits_everyone()
    };
    let replica = TestReplica::new();
    let presence = &replica.presence;
    let requester = actor_id("1@1/acme:caller:1");
    replica.connect_with("2@2/acme:alpha:1", with_echo_spec());
    replica.connect_with("3@1/acme:beta:1", with_echo_spec());

    let owner = presence.find_spec_owner(&requester, "echo", NOW).await;
    assert_eq!(owner.unwrap().id.serial, 3);

    let nobody = presence.find_spec_owner(&requester, "other", NOW).await;
    assert!(nobody.is_none());
}
