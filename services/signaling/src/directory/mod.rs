//! Who is connected, here and at every other replica.
//!
//! Instances of a type that declared the same things form a cohort, so a look-up asks the ACL once for each cohort,
//! not for each instance.

mod entry;
mod ranking;

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use actrix_identity::{ActorId, ActorType, Standing};
use dashmap::mapref::entry::Entry as Vacancy;
pub(crate) use entry::{Entry, Offer, Place};
use foldhash::fast::RandomState;
use indexmap::IndexMap;
pub(crate) use ranking::Criteria;

use crate::{Map, outbox::Close};

type Cohort = IndexMap<u64, Arc<Entry>, RandomState>;

#[derive(Default)]
struct Instances {
    cohorts: IndexMap<Arc<Offer>, Cohort, RandomState>,
    /// Moves on with each route, which spreads ties.
    turn: AtomicUsize,
}

/// Where both maps are locked, `by_serial` comes first.
#[derive(Default)]
pub(crate) struct Directory {
    by_serial: Map<u64, Arc<Entry>>,
    by_type: Map<ActorType, Instances>,
}

/// Who is looking, and when.
#[derive(Clone, Copy)]
pub(crate) struct Viewer<'a> {
    pub actor: &'a ActorId,
    pub standing: &'a Standing,
    pub now: u64,
}

impl Instances {
    /// The cohorts that admit the viewer, those of its own realm first.
    fn visible<'a>(&'a self, of: &ActorType, viewer: Viewer<'_>) -> Vec<&'a Cohort> {
        let admits = |offer: &Offer| {
            viewer
                .standing
                .judge(
                    viewer.actor,
                    (offer.realm, of, offer.acl.as_ref()),
                    viewer.now,
                )
                .admits()
        };
        let mut cohorts: Vec<_> = self
            .cohorts
            .iter()
            .filter(|(offer, _)| admits(offer))
            .map(|(_, cohort)| cohort)
            .collect();
        cohorts.sort_by_key(|cohort| cohort[0].id.realm != viewer.actor.realm);
        cohorts
    }
}

impl Directory {
    /// The copy of `offer` that the type's instances already share, if there is one.
    pub(crate) fn share(&self, actor_type: &ActorType, offer: Offer) -> Arc<Offer> {
        let shared = self
            .by_type
            .get(actor_type)
            .and_then(|instances| Some(instances.cohorts.get_key_value(&offer)?.0.clone()));
        shared.unwrap_or_else(|| Arc::new(offer))
    }

    /// Lists an entry, unless a later connection of its actor is listed. A new local one is the latest, and is
    /// stamped so, from `now_micros`. A local connection that loses its place is closed.
    pub(crate) fn insert(&self, entry: &Arc<Entry>, now_micros: u64) -> bool {
        let vacancy = self.by_serial.entry(entry.id.serial);
        let old = match &vacancy {
            Vacancy::Occupied(listed) => Some(listed.get().clone()),
            Vacancy::Vacant(_) => None,
        };
        let is_superseded =
            entry.stamp() != 0 && old.as_ref().is_some_and(|old| old.stamp() > entry.stamp());
        match entry.link() {
            // It was unlisted, and its actor has connected again since.
            Some(link) if is_superseded => {
                link.outbox.close(Close::Displaced);
                return false;
            }
            Some(link) if link.outbox.is_closed() || link.listed.swap(true, Relaxed) => {
                return false;
            }
            Some(_) => entry.stamp.store(
                now_micros.max(old.as_ref().map_or(0, |old| old.stamp() + 1)),
                Relaxed,
            ),
            None if is_superseded => return false,
            None => {}
        }
        if let Some(old) = &old {
            self.leave_cohort(old);
            old.link()
                .inspect(|link| link.outbox.close(Close::Displaced));
        }
        let mut instances = self.by_type.entry(entry.id.actor_type.clone()).or_default();
        instances
            .cohorts
            .entry(entry.offer.clone())
            .or_default()
            .insert(entry.id.serial, entry.clone());
        vacancy.insert(entry.clone());
        true
    }

    /// Unlists this very entry; a newer one of the same actor stays.
    pub(crate) fn remove(&self, entry: &Arc<Entry>) -> bool {
        let removed = self.by_serial.remove_if(&entry.id.serial, |_, listed| {
            Arc::ptr_eq(listed, entry) && {
                self.leave_cohort(entry);
                true
            }
        });
        removed.is_some()
    }

    fn leave_cohort(&self, entry: &Entry) {
        entry
            .link()
            .inspect(|link| link.listed.store(false, Relaxed));
        self.by_type
            .remove_if_mut(&entry.id.actor_type, |_, Instances { cohorts, .. }| {
                if cohorts.get_mut(&entry.offer).is_some_and(|cohort| {
                    cohort.swap_remove(&entry.id.serial).is_some() && cohort.is_empty()
                }) {
                    cohorts.swap_remove(&entry.offer);
                }
                cohorts.is_empty()
            });
    }

    pub(crate) fn get(&self, serial: u64) -> Option<Arc<Entry>> {
        self.by_serial.get(&serial).map(|entry| entry.clone())
    }

    /// By the whole id, or a false type could pass an ACL.
    pub(crate) fn find(&self, actor: &ActorId) -> Option<Arc<Entry>> {
        self.get(actor.serial).filter(|entry| entry.id == *actor)
    }

    pub(crate) fn len(&self) -> usize {
        self.by_serial.len()
    }

    /// Scans the whole directory: not for the message path.
    pub(crate) fn select(&self, wanted: impl Fn(&Entry) -> bool) -> Vec<Arc<Entry>> {
        self.by_serial
            .iter()
            .filter(|entry| wanted(entry))
            .map(|entry| entry.clone())
            .collect()
    }

    /// One instance of each cohort of a type, whoever it admits.
    pub(crate) fn samples(&self, of: &ActorType) -> Vec<Arc<Entry>> {
        self.by_type
            .get(of)
            .iter()
            .flat_map(|instances| instances.cohorts.values())
            .map(|cohort| cohort[0].clone())
            .collect()
    }

    pub(crate) fn route(
        &self,
        to: &ActorType,
        viewer: Viewer<'_>,
        criteria: &Criteria,
    ) -> Vec<Arc<Entry>> {
        let Some(instances) = self.by_type.get(to) else {
            return Vec::new();
        };
        let cohorts = instances.visible(to, viewer);
        if cohorts.is_empty() {
            return Vec::new();
        }
        criteria.choose(&cohorts, viewer.actor, instances.turn.fetch_add(1, Relaxed))
    }

    /// For each type that has one, an instance that admits the viewer and is `wanted`; in the order of their types.
    pub(crate) fn browse(
        &self,
        viewer: Viewer<'_>,
        wanted: impl Fn(&Entry) -> bool,
    ) -> Vec<Arc<Entry>> {
        let sample = |of: &ActorType, instances: &Instances| {
            let candidates = instances
                .visible(of, viewer)
                .into_iter()
                .map(|cohort| &cohort[0])
                .filter(|entry| wanted(entry));
            candidates
                .min_by_key(|entry| {
                    (
                        entry.id.realm != viewer.actor.realm,
                        entry.offer.spec.is_none(),
                    )
                })
                .cloned()
        };
        let mut found: Vec<_> = self
            .by_type
            .iter()
            .filter_map(|held| sample(held.key(), held.value()))
            .collect();
        found.sort_unstable_by(|a, b| a.id.actor_type.cmp(&b.id.actor_type));
        found
    }
}
