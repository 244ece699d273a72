//! How the refusal of a relay reaches its sender.

use actrix_proto::webrtc::IceCandidate;

use super::fake_mesh::{FakeMesh, OWN_ID, peer, soon};
use crate::{Event, Refusal, Signal};

fn candidate() -> Signal {
    Signal::Candidate(IceCandidate::default())
}

fn not_admitted() -> Refusal {
    Refusal::new(403, "the target does not admit you")
}

#[tokio::test]
async fn a_refusal_names_the_relay_that_it_answers() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let handle = actor.handle();

    let delivered = handle.relay(&peer(2), &candidate()).await.unwrap();
    let refused_signal = handle.relay(&peer(3), &candidate()).await.unwrap();
    let refused_negotiation = handle.negotiate(&peer(4)).await.unwrap();
    assert_ne!(delivered, refused_signal);
    assert_ne!(refused_signal, refused_negotiation);

    server.receive().await;
    let signal = server.receive().await;
    let negotiation = server.receive().await;
    server.refuse(&negotiation, &not_admitted()).await;
    server.refuse(&signal, &not_admitted()).await;

    for relay in [refused_negotiation, refused_signal] {
        let refusal = not_admitted();
        let event = soon(actor.next_event()).await.unwrap();
        assert_eq!(event, Event::RelayRefused { relay, refusal });
    }
}

#[tokio::test]
async fn only_a_relay_that_was_given_an_id_is_refused_by_id() {
    let mesh = FakeMesh::start().await;
    let (mut connection, mut server) = mesh.connection(OWN_ID).await;

    connection.relay(&peer(2), &candidate()).await.unwrap();
    let relay = connection.negotiate_with_id(&peer(2)).await.unwrap();
    for _ in 0..2 {
        let envelope = server.receive().await;
        server.refuse(&envelope, &not_admitted()).await;
    }

    let refusal = not_admitted();
    let first = soon(connection.next_event()).await.unwrap();
    assert_eq!(first, Event::Refused(refusal.clone()));
    let second = soon(connection.next_event()).await.unwrap();
    assert_eq!(second, Event::RelayRefused { relay, refusal });
}

#[tokio::test]
async fn relay_ids_do_not_repeat_after_a_reconnect() {
    let mesh = FakeMesh::start().await;
    let (mut connection, _first_server) = mesh.connection(OWN_ID).await;
    let before = connection.relay_with_id(&peer(2), &candidate()).await;

    let (reconnected, _second_server) = tokio::join!(connection.reconnect(), mesh.accept());
    reconnected.unwrap();
    let after = connection.relay_with_id(&peer(2), &candidate()).await;

    assert_ne!(before.unwrap(), after.unwrap());
}

#[tokio::test]
async fn a_relay_is_on_its_way_even_if_the_actor_is_dropped_at_once() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    // A socket that is closed with unread data is reset, so the actor first reads all there is.
    server.announce(&peer(2)).await;
    soon(actor.next_event()).await.unwrap();

    let relay = actor.handle().relay(&peer(2), &candidate()).await.unwrap();
    drop(actor);

    assert_eq!(server.receive().await.envelope_id, relay.to_string());
}
