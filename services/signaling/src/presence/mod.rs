//! Presence: listing actors, telling subscribers about them, and looking them up.
//!
//! An actor only ever learns of the actors whose ACL admits it. Look-ups are answered from memory,
//! and wait for the other replicas' announcements only before answering that nobody is there.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use actrix_cache::StandingCache;
use actrix_identity::{ActorId, ActorType};
use actrix_proto::mesh::Load;
use actrix_time::{Clock, UnixTime};

use crate::{
    connection::Connection,
    directory::{Criteria, Directory, Entry, Place, Viewer},
    envelope,
    groups::Groups,
    replication::Replication,
    standing::StandingSource,
    tap::{Event, Taps},
};

/// Why an actor is taken out of the directory.
#[derive(Clone, Copy)]
pub(crate) enum UnlistReason {
    Disconnected,
    Unregistered,
    /// Its credential has expired, or the credential's key no longer verifies.
    CredentialEnded,
    /// It has sent no message for several heartbeats.
    Silent,
    /// The replica to which it was connected has shut down or failed.
    ReplicaGone,
}

impl UnlistReason {
    /// The words that a tap shows.
    fn describe(self) -> &'static str {
        match self {
            Self::Disconnected => "disconnected",
            Self::Unregistered => "unregistered",
            Self::CredentialEnded => "its credential has ended",
            Self::Silent => "silent",
            Self::ReplicaGone => "its replica has gone",
        }
    }
}

/// Owns the directory, and the subscriptions of the actors that are connected here.
pub(crate) struct Presence<S = StandingCache> {
    directory: Directory,
    /// The local actors that want to hear when an instance of a type is listed.
    subscribers: Groups<ActorType>,
    /// The gRPC address of this replica.
    address: String,
    standing: S,
    /// A replica that runs alone has none.
    replication: Option<Arc<Replication>>,
    taps: Arc<Taps>,
    clock: Clock,
}

impl<S: StandingSource> Presence<S> {
    /// An empty directory for the replica with the gRPC `address`.
    pub(crate) fn new(
        address: String,
        standing: S,
        replication: Option<Arc<Replication>>,
        taps: Arc<Taps>,
        clock: Clock,
    ) -> Self {
        Self {
            directory: Directory::default(),
            subscribers: Groups::default(),
            address,
            standing,
            replication,
            taps,
            clock,
        }
    }

    /// The directory, for reading. Change it only through [`Self::list`] and [`Self::unlist`].
    pub(crate) fn directory(&self) -> &Directory {
        &self.directory
    }

    /// The gRPC address of the replica to which an actor is connected.
    pub(crate) fn replica_address<'a>(&'a self, entry: &'a Entry) -> &'a str {
        match &entry.place {
            Place::Local(_) => &self.address,
            Place::Remote(peer) => &peer.address,
        }
    }

    /// Makes a connected actor findable, and displaces any older connection of it. Nothing happens
    /// if a later connection of it is listed.
    pub(crate) fn list(&self, entry: &Arc<Entry>) {
        if !self.directory.insert(entry, self.clock.since_epoch()) {
            return;
        }

        self.note_listing_change(entry);
        self.taps.record(&entry.id, || {
            Event::connection("listed", self.replica_address(entry).to_owned())
        });
        self.notify_subscribers(entry);
    }

    /// Lists a local actor, and returns once the other replicas can learn of it. The wait matters
    /// because an actor elsewhere may look it up the moment that it is told of its registration.
    pub(crate) async fn list_and_announce(&self, entry: &Arc<Entry>) {
        self.list(entry);
        if let Some(replication) = &self.replication {
            replication.wait_until_announced().await;
        }
    }

    /// Takes this very entry out of the directory. A newer connection of the same actor stays.
    pub(crate) fn unlist(&self, entry: &Arc<Entry>, reason: UnlistReason) {
        if !self.directory.remove(entry) {
            return;
        }

        self.taps.record(&entry.id, || {
            Event::connection("unlisted", reason.describe().to_owned())
        });
        self.note_listing_change(entry);
    }

    /// Stores the load that a local actor has reported, and passes any change on to other replicas.
    pub(crate) fn report_load(&self, entry: &Entry, load: Load) {
        let has_changed = entry.load.update(load);
        if has_changed && let Some(replication) = &self.replication {
            replication.note_load_change(entry.id.serial);
        }
    }

    /// Tells `subscriber` from now on whenever an instance of `actor_type` that admits it
    /// is listed.
    pub(crate) fn subscribe(
        &self,
        actor_type: ActorType,
        subscriber: &Arc<Entry>,
        connection: &Connection,
    ) {
        self.subscribers.join(actor_type, subscriber, connection);
    }

    pub(crate) fn unsubscribe(&self, actor_type: &ActorType, connection: &Connection) {
        self.subscribers.leave(actor_type, connection);
    }

    /// Finds an actor by its whole id, whatever its ACL says.
    pub(crate) async fn find(&self, actor: &ActorId) -> Option<Arc<Entry>> {
        if let Some(entry) = self.directory.find(actor) {
            return Some(entry);
        }

        let replication = self.replication.as_ref()?;
        Box::pin(replication.catch_up()).await;
        self.directory.find(actor)
    }

    /// The instances of a type that admit `requester` and meet its criteria, with the best first.
    pub(crate) async fn route(
        &self,
        requester: &ActorId,
        actor_type: &ActorType,
        criteria: &Criteria<'_>,
        now: UnixTime,
    ) -> Vec<Arc<Entry>> {
        let search = |viewer: Viewer<'_>| self.directory.route(actor_type, viewer, criteria);
        self.search_or_catch_up(requester, now, search).await
    }

    /// One instance of each type that admits `requester`, in the order of the types. If
    /// `manufacturer` is not empty, only its types are returned.
    pub(crate) async fn discover(
        &self,
        requester: &ActorId,
        manufacturer: &str,
        now: UnixTime,
    ) -> Vec<Arc<Entry>> {
        // Unlike a route, this answer should be whole even if a part of it is known already.
        if let Some(replication) = &self.replication {
            replication.catch_up().await;
        }

        let is_wanted = |entry: &Entry| {
            manufacturer.is_empty() || manufacturer == entry.id.actor_type.manufacturer()
        };
        self.search(requester, now, |viewer| {
            self.directory.one_of_each_type(viewer, is_wanted)
        })
    }

    /// An actor that admits `requester` and has a spec called `name`. One of the requester's own
    /// realm is preferred.
    pub(crate) async fn find_spec_owner(
        &self,
        requester: &ActorId,
        name: &str,
        now: UnixTime,
    ) -> Option<Arc<Entry>> {
        let has_spec = |entry: &Entry| entry.spec().is_some_and(|spec| spec.name == name);
        let search = |viewer: Viewer<'_>| self.directory.one_of_each_type(viewer, has_spec);

        let owners = self.search_or_catch_up(requester, now, search).await;
        owners
            .into_iter()
            .min_by_key(|owner| owner.id.realm != requester.realm)
    }

    /// Runs a search. If that finds nobody, it applies what other replicas have announced
    /// meanwhile, and runs the search again.
    async fn search_or_catch_up(
        &self,
        requester: &ActorId,
        now: UnixTime,
        search: impl Fn(Viewer<'_>) -> Vec<Arc<Entry>>,
    ) -> Vec<Arc<Entry>> {
        let found = self.search(requester, now, &search);
        if found.is_empty()
            && let Some(replication) = &self.replication
        {
            Box::pin(replication.catch_up()).await;
            return self.search(requester, now, &search);
        }
        found
    }

    /// Runs a search from the point of view of `requester`, under the current standing.
    fn search(
        &self,
        requester: &ActorId,
        now: UnixTime,
        search: impl Fn(Viewer<'_>) -> Vec<Arc<Entry>>,
    ) -> Vec<Arc<Entry>> {
        let standing = self.standing.current();
        search(Viewer {
            actor: requester,
            standing: &standing,
            now,
        })
    }

    /// Has a change announced to the other replicas, if it is about a local actor.
    fn note_listing_change(&self, entry: &Entry) {
        if entry.is_local()
            && let Some(replication) = &self.replication
        {
            replication.note_listing_change(entry.id.serial);
        }
    }

    /// Tells the subscribers of a newly listed actor's type, as far as they may act and may see it.
    fn notify_subscribers(&self, listed: &Entry) {
        let standing = self.standing.current();
        let now = self.clock.now();

        let notify = |subscriber: &Entry, connection: &Connection| {
            let may_hear = connection.is_authenticated()
                && standing.check(&subscriber.id, now).is_ok()
                && listed.judge(&subscriber.id, &standing, now).admits();
            if may_hear {
                // A subscriber that is too far behind misses the notification.
                let notification = envelope::actor_up(subscriber, listed, now);
                connection.outbox.offer(notification);
            }
        };
        self.subscribers
            .for_each_member(&listed.id.actor_type, notify);
    }
}
