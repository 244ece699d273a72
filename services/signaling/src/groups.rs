use std::{hash::Hash, sync::Arc};

use foldhash::HashMap;

use crate::{Map, directory::Entry, link::Link};

/// This replica's connections, grouped by what they have asked to hear of.
pub(crate) struct Groups<K>(Map<K, HashMap<u64, Arc<Entry>>>);

impl<K: Hash + Eq> Default for Groups<K> {
    fn default() -> Self {
        Self(Map::default())
    }
}

impl<K: Hash + Eq> Groups<K> {
    pub(crate) fn join(&self, group: K, link: &Link, member: &Arc<Entry>) {
        self.0
            .entry(group)
            .or_default()
            .insert(link.id, member.clone());
    }

    pub(crate) fn leave(&self, group: &K, link: &Link) {
        self.0.remove_if_mut(group, |_, members| {
            members.remove(&link.id).is_some() && members.is_empty()
        });
    }

    pub(crate) fn each(&self, group: &K, mut visit: impl FnMut(&Entry, &Link)) {
        for member in self
            .0
            .get(group)
            .iter()
            .flat_map(|members| members.values())
        {
            if let Some(link) = member.link() {
                visit(member, link);
            }
        }
    }
}
