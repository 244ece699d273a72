//! What happens to an actor and its calls when the connection ends.

use actrix_identity::CloseReason;
use actrix_proto::frame::{Done, reply};

use super::fake_mesh::{
    FakeMesh, HEARTBEAT_INTERVAL, peer, route_answer, skip_time, soon, spawn_route,
};
use crate::{Actor, Error, Refusal, interests::Interest, socket::MESH_TIMEOUT};

#[track_caller]
fn assert_broken(error: &Error) {
    assert!(matches!(error, Error::Closed { code: 1006, .. }), "{error}");
}

#[track_caller]
fn assert_displaced(error: &Error) {
    let Error::Closed { code, reason } = error else {
        panic!("{error}");
    };
    let reason = CloseReason::from_frame(*code, reason);
    assert_eq!(reason, Some(CloseReason::Displaced));
}

#[tokio::test]
async fn a_broken_connection_fails_its_requests_and_the_handle_works_on_the_next() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let handle = actor.handle();
    let interrupted = spawn_route(&handle);
    server.receive().await;

    drop(server);
    assert_broken(&interrupted.await.unwrap().unwrap_err());

    let mut server = mesh.accept().await;
    server.answer_heartbeat().await;
    let route = spawn_route(&handle);
    server.answer_next(route_answer(&peer(2))).await;
    assert_eq!(route.await.unwrap().unwrap(), [peer(2)]);
}

#[tokio::test]
async fn calls_fail_at_once_while_the_mesh_cannot_be_reached() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let handle = actor.handle();
    let interrupted = spawn_route(&handle);
    server.receive().await;
    drop(server);
    interrupted.await.unwrap().unwrap_err();

    let route = spawn_route(&handle);
    drop(mesh.accept_tcp().await);

    assert_broken(&route.await.unwrap().unwrap_err());
}

#[tokio::test]
async fn an_unanswered_heartbeat_leads_to_a_new_connection() {
    let mesh = FakeMesh::start().await;
    let (actor, mut silent_server) = mesh.actor().await;
    silent_server.announce(&peer(2)).await;
    soon(actor.next_event()).await.unwrap();

    skip_time(HEARTBEAT_INTERVAL).await;
    silent_server.receive().await;
    skip_time(MESH_TIMEOUT).await;

    mesh.accept().await.answer_heartbeat().await;
}

#[tokio::test]
async fn a_new_connection_asks_again_for_what_was_accepted_and_not_given_up() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let handle = actor.handle();
    let echo = peer(0).actor_type;

    let (joined, _) = tokio::join!(handle.join("/kept"), server.accept_next());
    joined.unwrap();

    let too_many = reply::Payload::Error(Refusal::new(429, "too many").into());
    let (joined, _) = tokio::join!(handle.join("/refused"), server.answer_next(too_many));
    joined.unwrap_err();

    // The subscription is given up before its answer has come.
    let accept_both = async {
        let subscribe = server.receive().await;
        let unsubscribe = server.receive().await;
        for request in [subscribe, unsubscribe] {
            server.answer(&request, reply::Payload::Done(Done {})).await;
        }
    };
    let (subscribed, unsubscribed, ()) = tokio::join!(
        biased;
        handle.subscribe(&echo),
        handle.unsubscribe(&echo),
        accept_both,
    );
    subscribed.unwrap();
    unsubscribed.unwrap();

    server.close(CloseReason::Shutdown).await;
    let mut server = mesh.accept().await;
    let kept = Interest::Topic("/kept".to_owned());
    assert_eq!(server.accept_next().await, kept.start_request());
    server.answer_heartbeat().await;
}

#[tokio::test]
async fn displacement_is_final() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let interrupted = spawn_route(&actor.handle());
    server.receive().await;

    server.close(CloseReason::Displaced).await;

    assert_displaced(&interrupted.await.unwrap().unwrap_err());
    assert_displaced(&soon(actor.next_event()).await.unwrap_err());
    let later = spawn_route(&actor.handle()).await.unwrap();
    assert!(matches!(later, Err(Error::Ended)));
}

#[tokio::test]
async fn displacement_is_final_even_if_a_borrower_reads_the_close_frame() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;

    let mut connection = soon(actor.connection()).await;
    server.close(CloseReason::Displaced).await;
    assert_displaced(&soon(connection.next_event()).await.unwrap_err());
    drop(connection);

    assert_displaced(&soon(actor.next_event()).await.unwrap_err());
}

#[tokio::test]
async fn another_close_with_the_code_of_displacement_is_not_final() {
    let mesh = FakeMesh::start().await;
    let (_actor, mut server) = mesh.actor().await;
    let slow_reader = CloseReason::SlowReader;
    assert_eq!(slow_reader.code(), CloseReason::Displaced.code());

    server.close(slow_reader).await;

    mesh.accept().await.answer_heartbeat().await;
}

#[tokio::test]
async fn an_identity_that_cannot_be_renewed_ends_the_actor() {
    let mesh = FakeMesh::start().await;
    let (connection, mut server) = mesh.connection("1@1:acme+caller").await;
    let actor = Actor::from(connection);

    // The actor sends a heartbeat, a renewal, and the heartbeat again.
    for _ in 0..3 {
        let request = server.receive().await;
        server.refuse(&request, &Refusal::new(401, "revoked")).await;
    }

    let end = soon(actor.next_event()).await.unwrap_err();
    assert_eq!(end.code(), Some(401));
}

#[tokio::test]
async fn dropping_the_actor_ends_the_calls_of_its_handles() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let handle = actor.handle();
    let interrupted = spawn_route(&handle);
    server.receive().await;

    drop(actor);

    assert!(matches!(interrupted.await.unwrap(), Err(Error::Ended)));
    assert!(matches!(handle.identity().await, Err(Error::Ended)));
}
