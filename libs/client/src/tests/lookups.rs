//! Discovery, specs and the identity, through a handle and through a connection.

use actrix_proto::{
    Message,
    actr::{self, GetServiceSpecResponse, ServiceSpec, get_service_spec_response},
    frame::{reply, request},
    sealed,
};

use super::fake_mesh::FakeMesh;
use crate::{ActorType, DiscoveredType, Refusal};

/// What the discovery tests expect to find for `actor_type`.
fn discovered(actor_type: &str) -> DiscoveredType {
    DiscoveredType {
        actor_type: actor_type.parse::<ActorType>().unwrap(),
        description: Some("It echoes.".to_owned()),
        fingerprint: "print".to_owned(),
        published_at: Some(7),
        tags: vec!["stable".to_owned()],
    }
}

fn spec_answer(result: get_service_spec_response::Result) -> reply::Payload {
    let result = Some(result);
    reply::Payload::GetSpec(GetServiceSpecResponse { result })
}

#[tokio::test]
async fn a_signed_actor_discovers_types() {
    use actr::discovery_response::{DiscoveryOk, Result::Success, TypeEntry};

    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let handle = actor.handle();
    let echo = discovered("acme:echo:1");
    let entries = vec![TypeEntry {
        actr_type: (&echo.actor_type).into(),
        name: "acme:echo".to_owned(),
        description: echo.description.clone(),
        service_fingerprint: echo.fingerprint.clone(),
        published_at: echo.published_at,
        tags: echo.tags.clone(),
    }];
    let result = Some(Success(DiscoveryOk { entries }));
    let encoded = actr::DiscoveryResponse { result }.encode_to_vec();

    let serve = server.answer_next(reply::Payload::Discover(encoded.into()));
    let (found, asked) = tokio::join!(handle.discover(Some("acme"), 5), serve);

    let expected = actr::DiscoveryRequest {
        manufacturer: Some("acme".to_owned()),
        limit: Some(5),
    };
    assert_eq!(asked, request::Payload::Discover(expected));
    assert_eq!(found.unwrap(), [echo]);
}

#[tokio::test]
async fn a_sealed_actor_discovers_types() {
    use sealed::discovery_response::{DiscoveryOk, Result::Success, TypeEntry};

    let mesh = FakeMesh::start().await;
    let (mut connection, mut server) = mesh.connection("1@1:acme+caller").await;
    let echo = discovered("acme+echo");
    let entries = vec![TypeEntry {
        actr_type: (&echo.actor_type).into(),
        description: echo.description.clone(),
        service_fingerprint: echo.fingerprint.clone(),
        published_at: echo.published_at,
        tags: echo.tags.clone(),
    }];
    let result = Some(Success(DiscoveryOk { entries }));
    let encoded = sealed::DiscoveryResponse { result }.encode_to_vec();

    let serve = server.answer_next(reply::Payload::Discover(encoded.into()));
    let (found, _) = tokio::join!(connection.discover(None, 5), serve);

    assert_eq!(found.unwrap(), [echo]);
}

#[tokio::test]
async fn a_spec_is_fetched_and_a_missing_one_is_a_refusal() {
    let mesh = FakeMesh::start().await;
    let (actor, mut server) = mesh.actor().await;
    let handle = actor.handle();
    let spec = ServiceSpec {
        name: "echo".to_owned(),
        ..Default::default()
    };

    let found = spec_answer(get_service_spec_response::Result::Success(spec.clone()));
    let (fetched, _) = tokio::join!(handle.service_spec("echo"), server.answer_next(found));
    assert_eq!(fetched.unwrap(), spec);

    let refusal = Refusal::new(404, "no such spec");
    let missing = spec_answer(get_service_spec_response::Result::Error(refusal.into()));
    let (fetched, _) = tokio::join!(handle.service_spec("other"), server.answer_next(missing));
    assert_eq!(fetched.unwrap_err().code(), Some(404));
}

#[tokio::test]
async fn a_handle_gives_the_identity_without_asking_the_mesh() {
    let mesh = FakeMesh::start().await;
    let (actor, _server) = mesh.actor().await;

    let identity = actor.handle().identity().await.unwrap();

    assert_eq!(identity.id, *actor.id());
    assert_eq!(identity.turn_password, "the first password");
}
