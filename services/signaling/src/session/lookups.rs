//! What an actor asks about others. It only ever learns of those whose ACL admits it.

use std::sync::Arc;

use actrix_identity::{Generation, Refusal};
use actrix_proto::{
    Message,
    actr::{self, DiscoveryRequest, GetServiceSpecResponse, get_service_spec_response},
    frame::{
        reply::{self, Payload, route},
        request::Route,
    },
    sealed,
};

use super::{Session, requests::parse_type};
use crate::{
    directory::{Criteria, Directory, Entry, Viewer},
    limits::MAX_RESULTS,
};

/// Keeps an answer well inside what a client's socket takes, however long the descriptions are.
const MAX_DISCOVERY_BYTES: usize = 1 << 20;

impl Session {
    async fn search(
        &self,
        me: &Entry,
        now: u64,
        search: impl Fn(&Directory, Viewer<'_>) -> Vec<Arc<Entry>>,
    ) -> Vec<Arc<Entry>> {
        let look = |directory: &Directory| {
            let found = search(
                directory,
                Viewer {
                    actor: &me.id,
                    standing: &self.hub.standing.get(),
                    now,
                },
            );
            Some(found).filter(|found| !found.is_empty())
        };
        self.hub.look(look).await.unwrap_or_default()
    }

    pub(super) async fn route(
        &self,
        me: &Entry,
        request: &Route,
        now: u64,
    ) -> Result<Payload, Refusal> {
        let (to, criteria) = (
            parse_type(&request.target_type)?,
            Criteria::new(request, me),
        );
        let found = self
            .search(me, now, |directory, viewer| {
                directory.route(&to, viewer, &criteria)
            })
            .await;
        self.tap(|| ("out", "candidates", format!("{} of {to}", found.len())));
        let address = |entry: &Arc<Entry>| route::Address {
            candidate: entry.wire_id.clone(),
            ws_address: entry.ws_address.clone(),
        };
        let addresses = if me.id.generation() == Generation::Signed {
            found.iter().map(address).collect()
        } else {
            Vec::new()
        };
        let candidates = found.iter().map(|entry| entry.wire_id.clone()).collect();
        Ok(Payload::Route(reply::Route {
            success: route::Found {
                candidates,
                addresses,
            },
        }))
    }

    pub(super) async fn discover(
        &self,
        me: &Entry,
        request: &DiscoveryRequest,
        now: u64,
    ) -> Payload {
        // Unlike a route, this should be whole even if something is known already.
        if let Some(cluster) = &self.hub.cluster {
            cluster.catch_up().await;
        }
        let wanted = |entry: &Entry| {
            request.manufacturer().is_empty()
                || request.manufacturer() == entry.id.actor_type.manufacturer()
        };
        let found = self.hub.directory.browse(
            Viewer {
                actor: &me.id,
                standing: &self.hub.standing.get(),
                now,
            },
            wanted,
        );
        let mut bytes = 0;
        let entries = found
            .iter()
            .take(MAX_RESULTS.min(request.limit() as usize))
            .map(|entry| type_entry(entry))
            .take_while(|entry| {
                bytes += entry.encoded_len();
                bytes <= MAX_DISCOVERY_BYTES
            });
        let encoded = if me.id.generation() == Generation::Signed || me.renumbered {
            use actr::discovery_response::{DiscoveryOk, Result::Success};
            actr::DiscoveryResponse {
                result: Some(Success(DiscoveryOk {
                    entries: entries.collect(),
                })),
            }
            .encode_to_vec()
        } else {
            use sealed::discovery_response::{DiscoveryOk, Result::Success};
            sealed::DiscoveryResponse {
                result: Some(Success(DiscoveryOk {
                    entries: entries.map(first_numbering).collect(),
                })),
            }
            .encode_to_vec()
        };
        Payload::Discover(encoded.into())
    }

    /// A spec's files are not kept in memory, so this alone among look-ups asks ais.
    pub(super) async fn spec(&self, me: &Entry, name: &str, now: u64) -> Result<Payload, Refusal> {
        self.hub.limiters.request(self.address)?;
        let named = |entry: &Entry| {
            entry
                .offer
                .spec
                .as_ref()
                .is_some_and(|spec| spec.name == name)
        };
        let found = self
            .search(me, now, |directory, viewer| directory.browse(viewer, named))
            .await;
        let spec = match found
            .iter()
            .min_by_key(|entry| entry.id.realm != me.id.realm)
        {
            Some(entry) => match self.hub.whole_profile(&entry.id).await {
                Ok(profile) => profile.spec,
                // A verdict on the other actor must not read as one on this.
                Err(refusal) if refusal.code < 500 => None,
                Err(refusal) => return Err(refusal),
            },
            None => None,
        };
        let missing = || {
            get_service_spec_response::Result::Error(
                Refusal::not_found("no connected actor that admits you has a spec of that name")
                    .into(),
            )
        };
        Ok(Payload::GetSpec(GetServiceSpecResponse {
            result: Some(spec.map_or_else(missing, get_service_spec_response::Result::Success)),
        }))
    }
}

fn type_entry(entry: &Entry) -> actr::discovery_response::TypeEntry {
    let (actor_type, spec) = (&entry.id.actor_type, entry.offer.spec.as_ref());
    actr::discovery_response::TypeEntry {
        actr_type: actor_type.into(),
        name: format!("{}:{}", actor_type.manufacturer(), actor_type.name()),
        description: spec.and_then(|spec| spec.description.clone()),
        service_fingerprint: spec.map_or("unknown", |spec| &spec.fingerprint).to_owned(),
        published_at: spec.and_then(|spec| spec.published_at),
        tags: spec.map(|spec| spec.tags.clone()).unwrap_or_default(),
    }
}

fn first_numbering(
    entry: actr::discovery_response::TypeEntry,
) -> sealed::discovery_response::TypeEntry {
    let actr::discovery_response::TypeEntry {
        actr_type,
        description,
        service_fingerprint,
        published_at,
        tags,
        ..
    } = entry;
    let actr_type = sealed::ActrType {
        manufacturer: actr_type.manufacturer,
        name: actr_type.name,
    };
    sealed::discovery_response::TypeEntry {
        actr_type,
        description,
        service_fingerprint,
        published_at,
        tags,
    }
}
