//! `actrix.v1.Inspector`. Its verdicts come from the functions that decide for real.

use std::sync::Arc;

use actrix_identity::{Acl, ActorId, ActorType, Claims, Verdict};
use actrix_proto::mesh::{
    ActorList, ExplainRequest, Explanation, ListActorsRequest, TapEvent, TapRequest,
    actor_list::Actor, explanation::Side, inspector_server::Inspector,
};
use futures_util::{StreamExt, stream::BoxStream};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use crate::{Hub, directory::Entry};

const MAX_PAGE: usize = 1000;

fn describe(verdict: Verdict<'_>) -> String {
    match verdict {
        Verdict::Rule(rule) => format!("the callee's rule \"{rule}\" matches"),
        Verdict::NoRuleMatches => {
            "no rule of the callee's ACL matches the caller's type and realm, which denies".into()
        }
        Verdict::RealmDefault { allow: true } => {
            "the callee has no ACL, and its realm allows its own actors by default".into()
        }
        Verdict::RealmDefault { allow: false } => {
            "the callee has no ACL, and its realm's default denies the caller".into()
        }
        Verdict::OtherGeneration => {
            "they are of different SDK generations, which cannot talk to each other".into()
        }
        Verdict::RealmUnusable => "the callee's realm is not usable".into(),
    }
}

/// One page of the entries that a request asks for, in the order of their serials, and how many there are in all.
fn page(mut entries: Vec<Arc<Entry>>, request: &ListActorsRequest) -> (Vec<Arc<Entry>>, u64) {
    let search = request.search.trim().to_lowercase();
    entries
        .retain(|entry| search.is_empty() || entry.id.to_string().to_lowercase().contains(&search));
    let total = entries.len() as u64;
    entries.retain(|entry| entry.id.serial > request.after_serial);
    entries.sort_by_cached_key(|entry| entry.id.serial);
    entries.truncate(if request.limit == 0 {
        100
    } else {
        MAX_PAGE.min(request.limit as usize)
    });
    (entries, total)
}

impl Hub {
    /// An id, or for a type the instance that is `preferred`, or else any.
    fn resolve(&self, text: &str, preferred: impl Fn(&Entry) -> bool) -> Result<ActorId, Status> {
        let unusable = |error| Status::invalid_argument(format!("{text:?}: {error}"));
        if text.contains('@') {
            return text.trim().parse().map_err(unusable);
        }
        let instances = self
            .directory
            .samples(&text.trim().parse::<ActorType>().map_err(unusable)?);
        let instance = instances
            .iter()
            .min_by_key(|entry| (!preferred(entry), entry.id.serial));
        instance
            .map(|entry| entry.id.clone())
            .ok_or_else(|| Status::not_found(format!("no instance of {text} is connected")))
    }

    fn side(&self, actor: &ActorId) -> Side {
        let (standing, now, listed) = (
            self.standing.get(),
            self.clock.unix(),
            self.directory.find(actor),
        );
        let held = |link: &crate::link::Link| {
            link.entry()
                .map_or(link.claimed_serial == Some(actor.serial), |entry| {
                    entry.id == *actor
                })
        };
        let link = listed.as_ref().map_or_else(
            || {
                self.links
                    .iter()
                    .find(|link| held(link))
                    .map(|link| link.clone())
            },
            |entry| entry.link().cloned(),
        );
        let credential = link
            .as_ref()
            .filter(|link| link.entry().is_some())
            .map(|link| {
                let (key, valid_until) = link.credential();
                let checked = Claims {
                    actor: actor.clone(),
                    key,
                    valid_until,
                    psk: None,
                }
                .check(&self.keys.index(), now);
                checked.map(|state| {
                    format!(
                        "good for {} s more, under key {key} ({})",
                        valid_until - now,
                        state.name()
                    )
                })
            });
        let connection = link
            .as_ref()
            .map(|link| match (link.is_listed(), link.is_proven()) {
                (true, _) => "listed",
                (false, true) => "open but unlisted: it has unregistered, or sends no heartbeats",
                (false, false) => "pending: open, and waiting for a live credential",
            });
        let refusal = standing
            .check(actor, now)
            .err()
            .or(credential.clone().and_then(Result::err));
        Side {
            actor_id: actor.to_string(),
            generation: actor.generation().name().into(),
            replica: listed
                .as_ref()
                .map_or("", |entry| entry.replica(&self.address))
                .into(),
            connection: connection.unwrap_or("").into(),
            credential: credential.map_or(String::new(), |state| {
                state.unwrap_or_else(|refusal| refusal.message.into())
            }),
            realm: standing.realm(actor.realm, now).map_or_else(
                |refusal| refusal.message.into(),
                |realm| format!("{} ({})", realm.realm_id, realm.name),
            ),
            problem: refusal
                .map(|refusal| refusal.message)
                .or(listed
                    .is_none()
                    .then(|| connection.unwrap_or("not connected").into()))
                .unwrap_or_default()
                .into(),
        }
    }
}

#[tonic::async_trait]
impl Inspector for Hub {
    type TapStream = BoxStream<'static, Result<TapEvent, Status>>;

    async fn list_actors(
        &self,
        request: Request<ListActorsRequest>,
    ) -> Result<Response<ActorList>, Status> {
        let entries = self.directory.select(|_| true);
        // Off the threads that carry messages: at 100,000 actors this takes some milliseconds.
        let page = tokio::task::spawn_blocking(move || page(entries, request.get_ref()));
        let (found, total) = page
            .await
            .map_err(|error| Status::internal(error.to_string()))?;
        let actor = |entry: &Arc<Entry>| Actor {
            actor_id: entry.id.to_string(),
            replica: entry.replica(&self.address).into(),
            connected_at: entry.stamp() / 1_000_000,
            description: entry
                .offer
                .spec
                .as_ref()
                .and_then(|spec| spec.description.clone())
                .unwrap_or_default(),
        };
        Ok(ActorList {
            actors: found.iter().map(actor).collect(),
            total,
        }
        .into())
    }

    async fn explain(
        &self,
        request: Request<ExplainRequest>,
    ) -> Result<Response<Explanation>, Status> {
        let (request, now) = (request.into_inner(), self.clock.unix());
        let caller = self.resolve(&request.caller, |_| true)?;
        let callee = self.resolve(&request.callee, |entry| {
            entry.judge(&caller, &self.standing.get(), now).admits()
        })?;
        let acl = match self.directory.find(&callee) {
            Some(entry) => Ok(entry.offer.acl.clone()),
            None => self
                .whole_profile(&callee)
                .await
                .map(|profile| profile.acl.as_ref().and_then(|acl| Acl::try_from(acl).ok())),
        };
        let (admitted, acl) = match &acl {
            Ok(acl) => {
                let verdict = self.standing.get().judge(
                    &caller,
                    (callee.realm, &callee.actor_type, acl.as_ref()),
                    now,
                );
                (verdict.admits(), describe(verdict))
            }
            Err(refusal) => (
                false,
                format!("the callee's ACL cannot be read: {}", refusal.message),
            ),
        };
        Ok(Explanation {
            caller: Some(self.side(&caller)),
            callee: Some(self.side(&callee)),
            admitted,
            acl,
        }
        .into())
    }

    async fn tap(&self, request: Request<TapRequest>) -> Result<Response<Self::TapStream>, Status> {
        let events = self
            .taps
            .open(self.resolve(&request.get_ref().actor_id, |_| true)?);
        let events = events
            .ok_or_else(|| Status::resource_exhausted("too many taps are open; close one"))?;
        Ok(Response::new(
            ReceiverStream::new(events)
                .map(Ok)
                .take_until(self.lifecycle.closing())
                .boxed(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use actrix_proto::mesh::Listing;

    use super::*;
    use crate::{
        directory::{Directory, Place},
        link::Link,
    };

    #[test]
    fn a_hundred_thousand_actors_are_searched_and_paged() {
        let directory = Directory::default();
        for serial in 1..=100_000 {
            let listing = Listing {
                actor_id: format!("{serial:x}@1/acme:Kind{}:1", serial % 10),
                ..Default::default()
            };
            let entry =
                Entry::new(listing, Place::Here(Link::new(false, None, 0)), &directory).unwrap();
            assert!(directory.insert(&entry, 1));
        }
        let serials = |search: &str, after_serial, limit| {
            let request = ListActorsRequest {
                search: search.into(),
                after_serial,
                limit,
            };
            let (entries, total) = page(directory.select(|_| true), &request);
            (
                entries
                    .iter()
                    .map(|entry| entry.id.serial)
                    .collect::<Vec<_>>(),
                total,
            )
        };
        assert_eq!(serials("", 0, 0), ((1..=100).collect(), 100_000));
        assert_eq!(
            serials("", 50_000, u32::MAX),
            ((50_001..=51_000).collect(), 100_000)
        );
        assert_eq!(
            serials(" kind7 ", 99_970, 50),
            (vec![99_977, 99_987, 99_997], 10_000)
        );
    }
}
