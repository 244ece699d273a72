//! Groups of this replica's actors that have asked to hear of the same thing.

use std::{hash::Hash, sync::Arc};

use foldhash::HashMap;

use crate::{
    connection::{Connection, ConnectionId},
    directory::Entry,
    maps::ConcurrentMap,
};

/// The members of each group, by the group's key `K`. An empty group takes no memory.
pub(crate) struct Groups<K> {
    members: ConcurrentMap<K, HashMap<ConnectionId, Arc<Entry>>>,
}

impl<K: Hash + Eq> Default for Groups<K> {
    fn default() -> Self {
        Self {
            members: ConcurrentMap::default(),
        }
    }
}

impl<K: Hash + Eq> Groups<K> {
    /// Adds the actor `member`, which is connected through `connection`, to a group.
    pub(crate) fn join(&self, group: K, member: &Arc<Entry>, connection: &Connection) {
        let mut members = self.members.entry(group).or_default();
        members.insert(connection.id, member.clone());
    }

    /// Removes a connection's actor from a group, if it is a member.
    pub(crate) fn leave(&self, group: &K, connection: &Connection) {
        self.members.remove_if_mut(group, |_, members| {
            members.remove(&connection.id);
            members.is_empty()
        });
    }

    /// Visits a group's members. The group is locked meanwhile, so `visit` must not change groups.
    pub(crate) fn for_each_member(&self, group: &K, mut visit: impl FnMut(&Entry, &Connection)) {
        let Some(members) = self.members.get(group) else {
            return;
        };
        for member in members.values() {
            if let Some(connection) = member.connection() {
                visit(member, connection);
            }
        }
    }
}
