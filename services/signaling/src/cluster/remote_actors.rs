//! Lists and unlists the actors of another replica in this replica's directory.

use std::sync::Arc;

use actrix_proto::mesh::{Announcement, Listing};
use foldhash::HashSet;

use super::store::{Store, StoreError};
use crate::{
    directory::{Entry, Place},
    presence::{Presence, UnlistReason},
    replication::{Peer, Replication},
};

/// The part of this replica's directory that mirrors the actors of `peer`.
pub(super) struct RemoteActors<'a> {
    pub peer: &'a Arc<Peer>,
    pub presence: &'a Presence,
    pub replication: &'a Replication,
}

impl RemoteActors<'_> {
    /// Applies the changes that the replica has announced.
    pub(super) fn apply(&self, announcement: Announcement) {
        for listing in announcement.up {
            self.list(listing);
        }

        for serial in announcement.down {
            if let Some(entry) = self.get(serial) {
                self.presence.unlist(&entry, UnlistReason::Disconnected);
            }
        }

        for report in announcement.reports {
            if let Some(entry) = self.get(report.serial)
                && let Some(load) = report.load
            {
                entry.load.update(load);
            }
        }
    }

    /// Makes the directory match the replica's hash, and returns the hash's epoch. A hash from
    /// before `announced_epoch` is not used: the replica has given it up, but could not remove it.
    pub(super) async fn read_hash(
        &self,
        store: &Store,
        announced_epoch: u64,
    ) -> Result<u64, StoreError> {
        let mut page = store.read_page(self.peer.id, 0).await?;
        let epoch = page.epoch;
        if epoch < announced_epoch {
            return Err(StoreError::HashIncomplete);
        }

        let mut in_hash = HashSet::default();
        loop {
            for listing in page.listings {
                if let Some(serial) = self.list(listing) {
                    in_hash.insert(serial);
                }
            }

            let Some(cursor) = page.next_cursor else {
                break;
            };
            page = store.read_page(self.peer.id, cursor).await?;
            if page.epoch != epoch {
                return Err(StoreError::HashIncomplete);
            }
        }

        let is_gone = |entry: &Entry| entry.is_at(self.peer) && !in_hash.contains(&entry.id.serial);
        for entry in self.presence.directory().select(is_gone) {
            self.presence.unlist(&entry, UnlistReason::Disconnected);
        }
        Ok(epoch)
    }

    /// Unlists every actor of a replica that has gone.
    pub(super) fn unlist_all(&self) {
        let directory = self.presence.directory();
        for entry in directory.select(|entry| entry.is_at(self.peer)) {
            self.presence.unlist(&entry, UnlistReason::ReplicaGone);
        }
    }

    /// The listed entry with this serial number, unless its actor has moved to another replica.
    fn get(&self, serial: u64) -> Option<Arc<Entry>> {
        let entry = self.presence.directory().get(serial)?;
        entry.is_at(self.peer).then_some(entry)
    }

    /// Lists an actor, and returns its serial number. A listing that is malformed is skipped.
    fn list(&self, listing: Listing) -> Option<u64> {
        let directory = self.presence.directory();
        let place = Place::Remote(self.peer.clone());
        let entry = directory.new_entry(listing, place).ok()?;
        let serial = entry.id.serial;
        let previous = directory.get(serial);

        // Hearing of the same connection again must not look like a new one to subscribers.
        if let Some(previous) = &previous
            && previous.is_at(self.peer)
            && previous.stamp() == entry.stamp()
        {
            return Some(serial);
        }

        self.presence.list(&entry);
        // Either the local connection has been displaced, or the other replica must hear that it
        // is the later one.
        if previous.is_some_and(|previous| previous.is_local()) {
            self.replication.note_listing_change(serial);
        }
        Some(serial)
    }
}
