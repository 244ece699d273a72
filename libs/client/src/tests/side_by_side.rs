//! The calls of handles run side by side, and hold up nothing else.

use actrix_proto::{
    actr::{CredentialWarning, Pong},
    frame::reply,
};
use bytes::Bytes;
use tokio::task::yield_now;

use super::fake_mesh::{
    FakeMesh, HEARTBEAT_INTERVAL, OWN_ID, peer, route_answer, skip_time, soon, spawn_route,
};
use crate::{Actor, Error, Event, Handle, Refusal, socket::MESH_TIMEOUT};

#[tokio::test]
async fn answers_in_any_order_reach_their_own_callers() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;

    let first = spawn_route(&actor.handle());
    let first_request = server.receive().await;
    let second = spawn_route(&actor.handle());
    let second_request = server.receive().await;
    let third = spawn_route(&actor.handle());
    let third_request = server.receive().await;

    let refusal = Refusal::new(429, "too many");
    server.answer(&third_request, route_answer(&peer(3))).await;
    server.refuse(&second_request, &refusal).await;
    server.answer(&first_request, route_answer(&peer(1))).await;

    assert_eq!(first.await.unwrap().unwrap(), [peer(1)]);
    assert_eq!(second.await.unwrap().unwrap_err().code(), Some(429));
    assert_eq!(third.await.unwrap().unwrap(), [peer(3)]);
}

#[tokio::test]
async fn a_slow_request_holds_up_no_other_request_event_or_heartbeat() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let slow = spawn_route(&actor.handle());
    let slow_request = server.receive().await;

    let quick = spawn_route(&actor.handle());
    server.answer_next(route_answer(&peer(2))).await;
    assert_eq!(quick.await.unwrap().unwrap(), [peer(2)]);

    server.announce(&peer(3)).await;
    assert_eq!(soon(actor.next_event()).await.unwrap(), Event::Up(peer(3)));

    skip_time(HEARTBEAT_INTERVAL).await;
    server.answer_heartbeat().await;

    assert!(!slow.is_finished());
    server.answer(&slow_request, route_answer(&peer(1))).await;
    assert_eq!(slow.await.unwrap().unwrap(), [peer(1)]);
}

#[tokio::test]
async fn a_call_beyond_the_bound_waits_for_a_place_but_a_heartbeat_does_not() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let mut unanswered = Vec::new();
    for _ in 0..Handle::MAX_IN_FLIGHT {
        spawn_route(&actor.handle());
        unanswered.push(server.receive().await);
    }

    let waiting = spawn_route(&actor.handle());
    // The event's round trip gives the waiting call time to be sent, if nothing held it back.
    server.announce(&peer(3)).await;
    soon(actor.next_event()).await.unwrap();
    skip_time(HEARTBEAT_INTERVAL).await;
    server.answer_heartbeat().await;

    server.answer(&unanswered[0], route_answer(&peer(1))).await;
    server.answer_next(route_answer(&peer(2))).await;
    assert_eq!(waiting.await.unwrap().unwrap(), [peer(2)]);
}

#[tokio::test]
async fn events_arrive_while_the_mesh_is_not_reading() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;

    // Together, these are more than the buffers of a TCP connection hold.
    let envelope = Bytes::from(vec![0; 1024 * 1024]);
    for _ in 0..32 {
        let handle = actor.handle();
        let envelope = envelope.clone();
        tokio::spawn(async move { handle.post(&peer(2), envelope).await });
    }

    for serial in 0..100 {
        server.announce(&peer(serial)).await;
        let event = soon(actor.next_event()).await.unwrap();
        assert_eq!(event, Event::Up(peer(serial)));
    }
}

#[tokio::test]
async fn requests_are_served_while_a_renewal_is_slow() {
    let mesh = FakeMesh::start().await;
    let (connection, mut server) = mesh.connection(OWN_ID).await;
    let actor = Actor::from(connection);
    let time_to_renew = Pong {
        credential_warning: Some(CredentialWarning::default()),
        ..Default::default()
    };
    server
        .answer_next(reply::Payload::Pong(time_to_renew))
        .await;
    let _unanswered_renewal = mesh.accept_tcp().await;

    let route = spawn_route(&actor.handle());
    server.answer_next(route_answer(&peer(2))).await;

    assert_eq!(route.await.unwrap().unwrap(), [peer(2)]);
}

#[tokio::test]
async fn an_unanswered_request_times_out_and_its_late_refusal_is_no_event() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let route = spawn_route(&actor.handle());
    let request = server.receive().await;
    // Once this event is in, so is the answer to the first heartbeat, which must not time out.
    server.announce(&peer(2)).await;
    soon(actor.next_event()).await.unwrap();

    skip_time(MESH_TIMEOUT).await;
    assert!(matches!(route.await.unwrap(), Err(Error::TimedOut)));

    server.refuse(&request, &Refusal::new(503, "late")).await;
    server.announce(&peer(3)).await;
    assert_eq!(soon(actor.next_event()).await.unwrap(), Event::Up(peer(3)));
}

#[tokio::test]
async fn a_borrowed_connection_passes_on_the_answers_and_events_that_it_reads() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let by_handle = spawn_route(&actor.handle());
    let handle_request = server.receive().await;

    let mut connection = soon(actor.connection()).await;
    let wanted = peer(0).actor_type;
    let serve = async {
        server.answer(&handle_request, route_answer(&peer(1))).await;
        server.announce(&peer(3)).await;
        server.answer_next(route_answer(&peer(2))).await;
    };
    let (by_guard, ()) = tokio::join!(connection.route(&wanted, 1), serve);

    assert_eq!(by_guard.unwrap(), [peer(2)]);
    assert_eq!(by_handle.await.unwrap().unwrap(), [peer(1)]);
    drop(connection);
    assert_eq!(soon(actor.next_event()).await.unwrap(), Event::Up(peer(3)));
}

#[tokio::test]
async fn a_call_that_is_given_up_before_it_is_sent_is_never_sent() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;

    let connection = soon(actor.connection()).await;
    let given_up = spawn_route(&actor.handle());
    yield_now().await;
    given_up.abort();
    assert!(given_up.await.unwrap_err().is_cancelled());
    drop(connection);

    let route = spawn_route(&actor.handle());
    server.answer_next(route_answer(&peer(2))).await;
    assert_eq!(route.await.unwrap().unwrap(), [peer(2)]);
}
