//! The three look-ups (routes, discovery and specs): their requests, and reading their answers.

use actrix_identity::{ActorId, ActorType, Generation};
use actrix_proto::{
    Message,
    actr::{
        self, ServiceSpec, get_service_spec_response,
        route_candidates_request::NodeSelectionCriteria,
    },
    frame::{reply, request},
    sealed,
};
use bytes::Bytes;

use crate::Error;

/// A type of actor that discovery has found, with a summary of its service's spec.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiscoveredType {
    /// The type, which a route turns into the ids of its instances.
    pub actor_type: ActorType,
    /// The description in the spec.
    pub description: Option<String>,
    /// The spec's fingerprint. The mesh gives `unknown` for a type that registered no spec.
    pub fingerprint: String,
    /// When the spec was published, as its author wrote it in the spec.
    pub published_at: Option<i64>,
    /// The tags in the spec.
    pub tags: Vec<String>,
}

/// The request for up to `count` instances of a type, with no ranking or filter.
pub(crate) fn route_request(to: &ActorType, count: u32) -> request::Route {
    let criteria = NodeSelectionCriteria {
        candidate_count: count,
        ..Default::default()
    };

    request::Route {
        target_type: to.into(),
        criteria: Some(criteria),
        ..Default::default()
    }
}

/// Reads the candidates in the answer to a route request.
pub(crate) fn read_route(answer: reply::Payload) -> Result<Vec<ActorId>, Error> {
    let reply::Payload::Route(route) = answer else {
        return Err(Error::unexpected_answer());
    };

    let mut candidates = Vec::new();
    for encoded in &route.success.candidates {
        candidates.push(ActorId::decode(encoded)?);
    }
    Ok(candidates)
}

/// The request for up to `limit` types, of one manufacturer or of all.
pub(crate) fn discovery_request(manufacturer: Option<&str>, limit: u32) -> request::Payload {
    request::Payload::Discover(actr::DiscoveryRequest {
        manufacturer: manufacturer.map(str::to_owned),
        limit: Some(limit),
    })
}

/// Reads the answer to a discovery request, whose layout depends on the asker's `generation`.
pub(crate) fn read_discovery(
    answer: reply::Payload,
    generation: Generation,
) -> Result<Vec<DiscoveredType>, Error> {
    let reply::Payload::Discover(encoded) = answer else {
        return Err(Error::unexpected_answer());
    };

    match generation {
        Generation::Signed => read_signed_discovery(encoded),
        Generation::Sealed => read_sealed_discovery(encoded),
    }
}

/// Decodes the `DiscoveryResponse` of the signed generation.
fn read_signed_discovery(encoded: Bytes) -> Result<Vec<DiscoveredType>, Error> {
    let response = actr::DiscoveryResponse::decode(encoded).map_err(Error::unusable)?;
    let found = match response.result.ok_or_else(Error::unexpected_answer)? {
        actr::discovery_response::Result::Success(found) => found,
        actr::discovery_response::Result::Error(error) => return Err(error.into()),
    };

    let mut types = Vec::new();
    for entry in found.entries {
        types.push(DiscoveredType {
            actor_type: ActorType::try_from(&entry.actr_type)?,
            description: entry.description,
            fingerprint: entry.service_fingerprint,
            published_at: entry.published_at,
            tags: entry.tags,
        });
    }
    Ok(types)
}

/// Decodes the `DiscoveryResponse` of the sealed generation, which numbers its fields differently.
fn read_sealed_discovery(encoded: Bytes) -> Result<Vec<DiscoveredType>, Error> {
    let response = sealed::DiscoveryResponse::decode(encoded).map_err(Error::unusable)?;
    let found = match response.result.ok_or_else(Error::unexpected_answer)? {
        sealed::discovery_response::Result::Success(found) => found,
        sealed::discovery_response::Result::Error(error) => return Err(error.into()),
    };

    let mut types = Vec::new();
    for entry in found.entries {
        types.push(DiscoveredType {
            actor_type: ActorType::try_from(&entry.actr_type)?,
            description: entry.description,
            fingerprint: entry.service_fingerprint,
            published_at: entry.published_at,
            tags: entry.tags,
        });
    }
    Ok(types)
}

/// The request for the spec that is called `name`.
pub(crate) fn spec_request(name: &str) -> request::Payload {
    let name = name.to_owned();
    request::Payload::GetSpec(actr::GetServiceSpecRequest { name })
}

/// Reads the answer to a request for a spec.
pub(crate) fn read_spec(answer: reply::Payload) -> Result<ServiceSpec, Error> {
    let reply::Payload::GetSpec(response) = answer else {
        return Err(Error::unexpected_answer());
    };

    match response.result.ok_or_else(Error::unexpected_answer)? {
        get_service_spec_response::Result::Success(spec) => Ok(spec),
        get_service_spec_response::Result::Error(error) => Err(error.into()),
    }
}
