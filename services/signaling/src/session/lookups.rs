//! Answers what an actor asks about others: routes, discovery and specs.
//!
//! Presence decides whom the actor may see. This module puts what presence finds into the layout of
//! the actor's SDK generation.

use std::sync::Arc;

use actrix_identity::{ActorId, ActorType, Generation, Refusal};
use actrix_proto::{
    Message,
    actr::{
        self, DiscoveryRequest, GetServiceSpecResponse, ServiceSpec, discovery_response::TypeEntry,
        get_service_spec_response,
    },
    frame::{
        self,
        reply::{self, Payload, route},
        request::Route,
    },
    sealed,
};
use actrix_time::UnixTime;

use super::context::SessionContext;
use crate::{
    ais::AisClient,
    directory::{Criteria, Entry},
    limits::MAX_RESULTS,
    presence::Presence,
    tap::Event,
};

/// The largest answer to a discovery. It stays well inside what a client's socket takes, however
/// long the descriptions are.
const MAX_DISCOVERY_BYTES: usize = 1 << 20;

/// Reads the type that a request is about.
pub(super) fn target_type(wire: &frame::Type) -> Result<ActorType, Refusal> {
    ActorType::try_from(wire).map_err(|error| Refusal::invalid("target_type", error))
}

/// Answers a request for the best instances of a type.
pub(super) async fn route(
    context: &SessionContext,
    requester: &Entry,
    request: &Route,
    now: UnixTime,
) -> Result<Payload, Refusal> {
    let actor_type = target_type(&request.target_type)?;
    let criteria = Criteria::new(request, requester);

    let presence = &context.parts.presence;
    let found = presence
        .route(&requester.id, &actor_type, &criteria, now)
        .await;
    context.parts.taps.record(&requester.id, || {
        Event::outgoing("candidates", format!("{} of {actor_type}", found.len()))
    });

    let candidates = found.iter().map(|entry| entry.wire_id.clone()).collect();
    let addresses = match requester.id.generation() {
        Generation::Signed => found.iter().map(|entry| direct_address(entry)).collect(),
        Generation::Sealed => Vec::new(),
    };
    let success = route::Found {
        candidates,
        addresses,
    };
    Ok(Payload::Route(reply::Route { success }))
}

/// Where a candidate can be reached without WebRTC. Only the signed generation has this field.
fn direct_address(candidate: &Entry) -> route::Address {
    route::Address {
        candidate: candidate.wire_id.clone(),
        ws_address: candidate.ws_address.clone(),
    }
}

/// Answers a request for the types that the requester may call.
pub(super) async fn discover(
    presence: &Presence,
    requester: &Entry,
    request: &DiscoveryRequest,
    now: UnixTime,
) -> Payload {
    let found = presence
        .discover(&requester.id, request.manufacturer(), now)
        .await;
    let entries = type_entries(&found, MAX_RESULTS.min(request.limit() as usize));

    let encoded = if requester.id.generation() == Generation::Signed || requester.renumbered {
        encode_discovery(entries)
    } else {
        encode_discovery_in_first_numbering(entries)
    };
    Payload::Discover(encoded.into())
}

/// Describes the types of the first `limit` instances, or of as many as fit into an answer.
fn type_entries(instances: &[Arc<Entry>], limit: usize) -> Vec<TypeEntry> {
    let mut entries = Vec::new();
    let mut bytes = 0;
    for instance in instances.iter().take(limit) {
        let entry = type_entry(instance);
        bytes += entry.encoded_len();
        if bytes > MAX_DISCOVERY_BYTES {
            break;
        }
        entries.push(entry);
    }
    entries
}

fn type_entry(instance: &Entry) -> TypeEntry {
    let actor_type = &instance.id.actor_type;
    let spec = instance.spec();
    let fingerprint = spec.map_or("unknown", |spec| &spec.fingerprint);

    TypeEntry {
        actr_type: actor_type.into(),
        name: format!("{}:{}", actor_type.manufacturer(), actor_type.name()),
        description: spec.and_then(|spec| spec.description.clone()),
        service_fingerprint: fingerprint.to_owned(),
        published_at: spec.and_then(|spec| spec.published_at),
        tags: spec.map(|spec| spec.tags.clone()).unwrap_or_default(),
    }
}

/// Encodes an answer with the field numbers that the protocol has had since version 0.1.7.
fn encode_discovery(entries: Vec<TypeEntry>) -> Vec<u8> {
    let success = actr::discovery_response::DiscoveryOk { entries };
    let response = actr::DiscoveryResponse {
        result: Some(actr::discovery_response::Result::Success(success)),
    };
    response.encode_to_vec()
}

/// Encodes an answer with the field numbers that the protocol had before version 0.1.7.
fn encode_discovery_in_first_numbering(entries: Vec<TypeEntry>) -> Vec<u8> {
    let convert = |entry: TypeEntry| sealed::discovery_response::TypeEntry {
        actr_type: sealed::ActrType {
            manufacturer: entry.actr_type.manufacturer,
            name: entry.actr_type.name,
        },
        description: entry.description,
        service_fingerprint: entry.service_fingerprint,
        published_at: entry.published_at,
        tags: entry.tags,
    };

    let success = sealed::discovery_response::DiscoveryOk {
        entries: entries.into_iter().map(convert).collect(),
    };
    let response = sealed::DiscoveryResponse {
        result: Some(sealed::discovery_response::Result::Success(success)),
    };
    response.encode_to_vec()
}

/// Answers a request for the spec called `name`. A spec's files are not kept in memory, so this is
/// the only look-up that asks ais, and it is charged to the client's address as a request.
pub(super) async fn spec(
    context: &SessionContext,
    requester: &ActorId,
    name: &str,
    now: UnixTime,
) -> Result<Payload, Refusal> {
    let parts = &context.parts;
    parts.limiters.charge_request(context.address)?;

    let owner = parts.presence.find_spec_owner(requester, name, now).await;
    let spec = match owner {
        Some(owner) => fetch_spec(&parts.ais, &owner.id).await?,
        None => None,
    };

    let result = match spec {
        Some(spec) => get_service_spec_response::Result::Success(spec),
        None => {
            let refusal =
                Refusal::not_found("no connected actor that admits you has a spec of that name");
            get_service_spec_response::Result::Error(refusal.into())
        }
    };
    Ok(Payload::GetSpec(GetServiceSpecResponse {
        result: Some(result),
    }))
}

/// Fetches an actor's whole spec. It fails only if ais cannot answer.
async fn fetch_spec(ais: &AisClient, owner: &ActorId) -> Result<Option<ServiceSpec>, Refusal> {
    match ais.whole_profile(owner).await {
        Ok(profile) => Ok(profile.spec),
        // A verdict on the spec's owner must not look like a verdict on the requester.
        Err(refusal) if !refusal.is_outage() => Ok(None),
        Err(refusal) => Err(refusal),
    }
}
