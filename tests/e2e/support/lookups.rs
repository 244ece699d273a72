//! Builds the requests by which an actor looks others up, and decodes their answers.
//!
//! These use the protocol's messages and not the client's `discover` and `service_spec`, so that
//! the tests check what each SDK generation sees on the wire.

use actrix_client::{ActorType, Connection, Generation};
use actrix_proto::{
    Message,
    actr::{
        self, DiscoveryRequest, GetServiceSpecRequest, Ping, ServiceSpec,
        get_service_spec_response,
        route_candidates_request::{
            NodeSelectionCriteria, node_selection_criteria::NodeRankingFactor,
        },
        service_spec::Protobuf,
    },
    frame::{
        reply,
        request::{Payload, Route},
    },
    sealed,
};

/// The spec of a service named `echo`, with every field filled.
pub(crate) fn echo_spec(fingerprint: &str) -> ServiceSpec {
    let file = Protobuf {
        package: "echo".into(),
        content: "syntax = \"proto3\";".into(),
        fingerprint: "file".into(),
    };
    ServiceSpec {
        name: "echo".into(),
        description: Some("says it back".into()),
        fingerprint: fingerprint.into(),
        protobufs: vec![file],
        published_at: Some(7),
        tags: vec!["t".into()],
    }
}

/// A heartbeat that reports this much spare capacity, and nothing else.
pub(crate) fn power_reserve(power_reserve: f32) -> Ping {
    Ping {
        power_reserve,
        ..Ping::default()
    }
}

/// Asks for at most `count` actors of a type, ranked by each of the `factors` in order.
pub(crate) fn route_request(to: &ActorType, count: u32, factors: &[NodeRankingFactor]) -> Route {
    let criteria = NodeSelectionCriteria {
        candidate_count: count,
        ranking_factors: factors.iter().map(|factor| *factor as i32).collect(),
        ..Default::default()
    };
    Route {
        target_type: to.into(),
        criteria: Some(criteria),
        ..Default::default()
    }
}

/// One actor type in the answer to a discovery request.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Discovered {
    /// The type's name, without its manufacturer or version.
    name: String,
    /// The fingerprint of its spec.
    fingerprint: String,
}

impl Discovered {
    pub(crate) fn new(name: &str, fingerprint: &str) -> Self {
        Self {
            name: name.to_owned(),
            fingerprint: fingerprint.to_owned(),
        }
    }
}

/// Asks, without a filter or a limit, which types the actor may call.
pub(crate) async fn discover_all(actor: &mut Connection) -> Vec<Discovered> {
    discover(actor, DiscoveryRequest::default()).await
}

/// Sends a discovery request, which must succeed, and gives the types in its answer.
pub(crate) async fn discover(actor: &mut Connection, request: DiscoveryRequest) -> Vec<Discovered> {
    let answer = actor.request(Payload::Discover(request)).await.unwrap();
    let reply::Payload::Discover(encoded) = answer else {
        panic!("expected a discovery response, got {answer:?}");
    };

    match actor.id().generation() {
        Generation::Signed => decode_signed_discovery(&encoded),
        Generation::Sealed => decode_sealed_discovery(&encoded),
    }
}

fn decode_signed_discovery(encoded: &[u8]) -> Vec<Discovered> {
    let response = actr::DiscoveryResponse::decode(encoded).unwrap();
    let Some(actr::discovery_response::Result::Success(found)) = &response.result else {
        panic!("discovery failed: {response:?}");
    };

    found
        .entries
        .iter()
        .map(|entry| Discovered::new(&entry.actr_type.name, &entry.service_fingerprint))
        .collect()
}

fn decode_sealed_discovery(encoded: &[u8]) -> Vec<Discovered> {
    let response = sealed::DiscoveryResponse::decode(encoded).unwrap();
    let Some(sealed::discovery_response::Result::Success(found)) = &response.result else {
        panic!("discovery failed: {response:?}");
    };

    found
        .entries
        .iter()
        .map(|entry| Discovered::new(&entry.actr_type.name, &entry.service_fingerprint))
        .collect()
}

/// Asks for the spec of the service `name`. The error is the code inside the response.
pub(crate) async fn get_spec(actor: &mut Connection, name: &str) -> Result<ServiceSpec, u32> {
    let request = GetServiceSpecRequest { name: name.into() };
    let answer = actor.request(Payload::GetSpec(request)).await.unwrap();
    let reply::Payload::GetSpec(response) = answer else {
        panic!("expected a spec response, got {answer:?}");
    };

    match response.result.unwrap() {
        get_service_spec_response::Result::Success(spec) => Ok(spec),
        get_service_spec_response::Result::Error(error) => Err(error.code),
    }
}
