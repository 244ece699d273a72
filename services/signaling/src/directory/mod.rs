//! The directory of the actors that are connected, here and at every other replica.
//!
//! The instances of a type that have declared the same realm, ACL and spec form a cohort. A look-up
//! therefore asks the ACL once for each cohort, and not once for each instance.

mod entry;
mod load;
mod ranking;
mod selection;

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_identity::{ActorId, ActorType, CloseReason, IdError, Standing};
use actrix_proto::mesh::Listing;
use actrix_time::UnixTime;
use dashmap::mapref::entry::Entry as MapEntry;
use foldhash::fast::RandomState;
use indexmap::IndexMap;

use self::entry::{Cohort, Declaration, Stamp};
pub(crate) use self::{
    entry::{Entry, LocalActor, Place},
    ranking::Criteria,
};
use crate::maps::ConcurrentMap;

/// Every listed actor, by serial number and by type. It lists one connection for each actor.
///
/// Code that locks both maps locks `by_serial` first.
#[derive(Default)]
pub(crate) struct Directory {
    by_serial: ConcurrentMap<u64, Arc<Entry>>,
    by_type: ConcurrentMap<ActorType, Instances>,
}

/// The listed instances of one type.
#[derive(Default)]
struct Instances {
    cohorts: IndexMap<Arc<Declaration>, Cohort, RandomState>,
    /// This counts the routes to the type, so that equally good instances are chosen in rotation.
    rotation: AtomicUsize,
}

/// The actor for which a look-up is made, with what is needed to judge whom it may see.
#[derive(Clone, Copy)]
pub(crate) struct Viewer<'a> {
    pub actor: &'a ActorId,
    pub standing: &'a Standing,
    pub now: UnixTime,
}

impl Instances {
    /// The cohorts that admit the viewer, with those of its own realm first.
    fn visible_cohorts(&self, actor_type: &ActorType, viewer: Viewer<'_>) -> Vec<&Cohort> {
        let mut visible = Vec::new();
        for (declaration, cohort) in &self.cohorts {
            let verdict = declaration.judge(actor_type, viewer.actor, viewer.standing, viewer.now);
            if verdict.admits() {
                visible.push(cohort);
            }
        }

        visible.sort_by_key(|cohort| cohort[0].id.realm != viewer.actor.realm);
        visible
    }

    /// An instance that admits the viewer and is `wanted`. One of the viewer's own realm is
    /// preferred, and after that one with a spec.
    fn representative(
        &self,
        actor_type: &ActorType,
        viewer: Viewer<'_>,
        wanted: impl Fn(&Entry) -> bool,
    ) -> Option<Arc<Entry>> {
        let cohorts = self.visible_cohorts(actor_type, viewer);
        let candidates = cohorts
            .into_iter()
            .map(|cohort| &cohort[0])
            .filter(|entry| wanted(entry));

        let best = candidates.min_by_key(|entry| {
            let is_foreign = entry.id.realm != viewer.actor.realm;
            let lacks_spec = entry.spec().is_none();
            (is_foreign, lacks_spec)
        });
        best.cloned()
    }

    fn add(&mut self, entry: &Arc<Entry>) {
        let cohort = self.cohorts.entry(entry.declaration.clone()).or_default();
        cohort.insert(entry.id.serial, entry.clone());
    }

    /// Removes an instance, and its cohort if that leaves it empty.
    fn remove(&mut self, entry: &Entry) {
        let Some(cohort) = self.cohorts.get_mut(&entry.declaration) else {
            return;
        };
        cohort.swap_remove(&entry.id.serial);
        if cohort.is_empty() {
            self.cohorts.swap_remove(&entry.declaration);
        }
    }
}

impl Directory {
    /// Builds the entry for a listing, without listing it.
    pub(crate) fn new_entry(&self, listing: Listing, place: Place) -> Result<Arc<Entry>, IdError> {
        let entry = Entry::new(listing, place, |actor_type, declaration| {
            self.share(actor_type, declaration)
        })?;
        Ok(Arc::new(entry))
    }

    /// Returns the copy of `declaration` that the type's instances already share, if there is one.
    fn share(&self, actor_type: &ActorType, declaration: Declaration) -> Arc<Declaration> {
        if let Some(instances) = self.by_type.get(actor_type)
            && let Some((shared, _)) = instances.cohorts.get_key_value(&declaration)
        {
            return shared.clone();
        }
        Arc::new(declaration)
    }

    /// Lists an entry, and returns whether it did.
    ///
    /// It does not if a later connection of the same actor is listed. A new local connection is
    /// always the latest, and gets a stamp that says so, based on the time `since_epoch`. A local
    /// connection that loses its place to another is closed.
    pub(crate) fn insert(&self, entry: &Arc<Entry>, since_epoch: Duration) -> bool {
        let slot = self.by_serial.entry(entry.id.serial);
        let previous = match &slot {
            MapEntry::Occupied(listed) => Some(listed.get().clone()),
            MapEntry::Vacant(_) => None,
        };
        let previous_stamp = previous.as_ref().map(|previous| previous.stamp());

        let is_superseded = entry.stamp() != Stamp::UNSET
            && previous_stamp.is_some_and(|stamp| stamp > entry.stamp());
        if is_superseded {
            // A local entry gets here if it was unlisted and its actor has connected again since.
            close_if_local(entry);
            return false;
        }

        if let Some(connection) = entry.connection() {
            if connection.outbox.is_closed() || !connection.mark_listed() {
                return false;
            }
            let earliest = previous_stamp.map_or(Stamp::UNSET, Stamp::next);
            entry.set_stamp(Stamp::at(since_epoch).max(earliest));
        }

        if let Some(previous) = &previous {
            self.leave_cohort(previous);
            close_if_local(previous);
        }

        let mut instances = self.by_type.entry(entry.id.actor_type.clone()).or_default();
        instances.add(entry);
        slot.insert(entry.clone());
        true
    }

    /// Unlists this very entry, and returns whether it was listed. A newer entry of the same actor
    /// stays.
    pub(crate) fn remove(&self, entry: &Arc<Entry>) -> bool {
        let removed = self.by_serial.remove_if(&entry.id.serial, |_, listed| {
            if !Arc::ptr_eq(listed, entry) {
                return false;
            }
            // This happens while `by_serial` is locked, so that the two maps change together.
            self.leave_cohort(entry);
            true
        });
        removed.is_some()
    }

    /// Takes an entry out of `by_type`, and marks its connection as unlisted.
    fn leave_cohort(&self, entry: &Entry) {
        if let Some(connection) = entry.connection() {
            connection.mark_unlisted();
        }
        self.by_type
            .remove_if_mut(&entry.id.actor_type, |_, instances| {
                instances.remove(entry);
                instances.cohorts.is_empty()
            });
    }

    /// The listed entry of the actor with this serial number.
    pub(crate) fn get(&self, serial: u64) -> Option<Arc<Entry>> {
        let entry = self.by_serial.get(&serial)?;
        Some(entry.value().clone())
    }

    /// The listed entry of an actor. The whole id must match, or a false type could pass an ACL.
    pub(crate) fn find(&self, actor: &ActorId) -> Option<Arc<Entry>> {
        self.get(actor.serial).filter(|entry| entry.id == *actor)
    }

    /// How many actors are listed.
    pub(crate) fn len(&self) -> usize {
        self.by_serial.len()
    }

    /// The entries that are `wanted`. This scans the whole directory, which is too slow for the
    /// message path.
    pub(crate) fn select(&self, wanted: impl Fn(&Entry) -> bool) -> Vec<Arc<Entry>> {
        self.by_serial
            .iter()
            .filter(|entry| wanted(entry.value()))
            .map(|entry| entry.value().clone())
            .collect()
    }

    /// One instance of each cohort of a type, whomever it admits.
    pub(crate) fn one_of_each_cohort(&self, actor_type: &ActorType) -> Vec<Arc<Entry>> {
        let Some(instances) = self.by_type.get(actor_type) else {
            return Vec::new();
        };
        let cohorts = instances.cohorts.values();
        cohorts.map(|cohort| cohort[0].clone()).collect()
    }

    /// The instances of a type that admit the viewer and meet the criteria, with the best first.
    pub(crate) fn route(
        &self,
        actor_type: &ActorType,
        viewer: Viewer<'_>,
        criteria: &Criteria<'_>,
    ) -> Vec<Arc<Entry>> {
        let Some(instances) = self.by_type.get(actor_type) else {
            return Vec::new();
        };
        let cohorts = instances.visible_cohorts(actor_type, viewer);
        if cohorts.is_empty() {
            return Vec::new();
        }

        let rotation = instances.rotation.fetch_add(1, Relaxed);
        criteria.choose(&cohorts, viewer.actor, rotation)
    }

    /// For each type that has one, an instance that admits the viewer and is `wanted`. They are in
    /// the order of their types.
    pub(crate) fn one_of_each_type(
        &self,
        viewer: Viewer<'_>,
        wanted: impl Fn(&Entry) -> bool,
    ) -> Vec<Arc<Entry>> {
        let mut found = Vec::new();
        for instances in &self.by_type {
            let actor_type = instances.key();
            if let Some(entry) = instances.representative(actor_type, viewer, &wanted) {
                found.push(entry);
            }
        }

        found.sort_unstable_by(|left, right| left.id.actor_type.cmp(&right.id.actor_type));
        found
    }
}

/// Closes the connection of an entry that another has displaced, if it is at this replica.
fn close_if_local(displaced: &Entry) {
    if let Some(connection) = displaced.connection() {
        connection.outbox.close(CloseReason::Displaced);
    }
}
