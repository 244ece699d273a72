//! What the directory knows about one connected actor.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_identity::{Acl, ActorId, ActorType, Callee, IdError, RealmId, Standing, Verdict};
use actrix_proto::{
    actr::ServiceSpec,
    mesh::{Listing, Profile, listing::Location},
};
use actrix_time::UnixTime;
use bytes::Bytes;
use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::load::{ReportedLoad, Severity};
use crate::{connection::Connection, replication::Peer};

/// The instances of one type that have the same [`Declaration`], by serial number. A cohort in the
/// directory is never empty.
pub(super) type Cohort = IndexMap<u64, Arc<Entry>, RandomState>;

/// The part of an actor's registration that other instances of its type may have in common with it.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Declaration {
    pub realm: RealmId,
    /// Without an ACL, the realm's default applies.
    pub acl: Option<Acl>,
    pub spec: Option<SpecSummary>,
}

impl Declaration {
    /// Whether `caller` may start talking to an actor of `actor_type` that has declared this.
    pub(super) fn judge<'a>(
        &'a self,
        actor_type: &'a ActorType,
        caller: &ActorId,
        standing: &'a Standing,
        now: UnixTime,
    ) -> Verdict<'a> {
        let callee = Callee {
            realm: self.realm,
            actor_type,
            acl: self.acl.as_ref(),
        };
        standing.judge(caller, callee, now)
    }
}

/// A service spec without its `.proto` files, which are too large to keep in memory.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct SpecSummary {
    pub name: String,
    pub description: Option<String>,
    pub fingerprint: String,
    /// This is handed on as the actor gave it, and never read as a time.
    pub published_at: Option<i64>,
    pub tags: Vec<String>,
}

impl SpecSummary {
    fn from_wire(spec: ServiceSpec) -> Self {
        Self {
            name: spec.name,
            description: spec.description,
            fingerprint: spec.fingerprint,
            published_at: spec.published_at,
            tags: spec.tags,
        }
    }

    fn to_wire(&self) -> ServiceSpec {
        ServiceSpec {
            name: self.name.clone(),
            description: self.description.clone(),
            fingerprint: self.fingerprint.clone(),
            published_at: self.published_at,
            tags: self.tags.clone(),
            protobufs: Vec::new(),
        }
    }
}

/// Orders the connections of one actor: the one with the greater stamp is the later.
///
/// It is the time of listing in microseconds since the Unix epoch, or just after the stamp of the
/// connection that was displaced if that is later.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(u64);

impl Stamp {
    /// The stamp of a local entry that has never been listed.
    pub(super) const UNSET: Self = Self(0);

    pub(super) fn at(since_epoch: Duration) -> Self {
        Self(since_epoch.as_micros() as u64)
    }

    /// The least stamp that is later than this one.
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub(crate) fn unix_time(self) -> UnixTime {
        UnixTime::from_secs(Duration::from_micros(self.0).as_secs())
    }
}

/// Where an actor is connected.
pub(crate) enum Place {
    /// It is connected to this replica.
    Local(Arc<Connection>),
    /// It is connected to another replica.
    Remote(Arc<Peer>),
}

/// An actor that is connected to this replica, together with its connection.
#[derive(Clone, Copy)]
pub(crate) struct LocalActor<'a> {
    pub entry: &'a Entry,
    pub connection: &'a Connection,
}

/// One connection of one actor, at any replica.
pub(crate) struct Entry {
    pub id: ActorId,
    /// The id encoded as its `ActrId` message, ready to be put into envelopes.
    pub wire_id: Bytes,
    pub declaration: Arc<Declaration>,
    pub place: Place,
    /// Where other actors can reach this one directly by WebSocket, if it has said so.
    pub ws_address: Option<String>,
    pub location: Option<Location>,
    /// The actor is sealed, and numbers the fields of its messages as protocol 0.1.7 does.
    pub renumbered: bool,
    pub load: ReportedLoad,
    /// The state of the services on which the actor depends.
    pub(super) dependencies: Severity,
    /// This holds a [`Stamp`].
    stamp: AtomicU64,
}

impl Entry {
    /// Builds the entry for a listing. `share` returns the copy of the declaration to keep.
    pub(super) fn new(
        listing: Listing,
        place: Place,
        share: impl FnOnce(&ActorType, Declaration) -> Arc<Declaration>,
    ) -> Result<Self, IdError> {
        let id: ActorId = listing.actor_id.parse()?;
        let profile = listing.profile.unwrap_or_default();

        let declaration = Declaration {
            realm: id.realm,
            acl: profile.acl.as_ref().map(Acl::try_from).transpose()?,
            spec: profile.spec.map(SpecSummary::from_wire),
        };

        let load = ReportedLoad::default();
        if let Some(reported) = listing.load {
            load.update(reported);
        }

        Ok(Self {
            wire_id: id.encode().into(),
            declaration: share(&id.actor_type, declaration),
            id,
            place,
            ws_address: profile.ws_address,
            location: listing.location,
            renumbered: profile.renumbered,
            load,
            dependencies: Severity(listing.dependencies),
            stamp: AtomicU64::new(listing.stamp),
        })
    }

    /// The entry as other replicas are told it.
    pub(crate) fn to_listing(&self) -> Listing {
        let profile = Profile {
            acl: self.declaration.acl.as_ref().map(Into::into),
            spec: self.spec().map(SpecSummary::to_wire),
            ws_address: self.ws_address.clone(),
            renumbered: self.renumbered,
        };
        Listing {
            actor_id: self.id.to_string(),
            stamp: self.stamp().0,
            profile: Some(profile),
            location: self.location,
            dependencies: self.dependencies.0,
            load: Some(self.load.to_wire()),
        }
    }

    pub(crate) fn spec(&self) -> Option<&SpecSummary> {
        self.declaration.spec.as_ref()
    }

    /// The actor's connection, if that is at this replica.
    pub(crate) fn connection(&self) -> Option<&Arc<Connection>> {
        match &self.place {
            Place::Local(connection) => Some(connection),
            Place::Remote(_) => None,
        }
    }

    /// The entry together with its connection, if that is at this replica.
    pub(crate) fn as_local(&self) -> Option<LocalActor<'_>> {
        let connection = self.connection()?;
        Some(LocalActor {
            entry: self,
            connection,
        })
    }

    /// Whether the actor is connected to this replica.
    pub(crate) fn is_local(&self) -> bool {
        matches!(self.place, Place::Local(_))
    }

    /// Whether the actor is connected to the replica `peer`.
    pub(crate) fn is_at(&self, peer: &Peer) -> bool {
        match &self.place {
            Place::Local(_) => false,
            Place::Remote(replica) => replica.id == peer.id,
        }
    }

    /// Whether an encoded `ActrId` is this actor's whole id, however its fields are laid out.
    pub(crate) fn has_id(&self, encoded: &[u8]) -> bool {
        *encoded == *self.wire_id || ActorId::decode(encoded).is_ok_and(|id| id == self.id)
    }

    pub(crate) fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(Relaxed))
    }

    pub(super) fn set_stamp(&self, stamp: Stamp) {
        self.stamp.store(stamp.0, Relaxed);
    }

    /// Whether `caller` may start talking to this actor.
    pub(crate) fn judge<'a>(
        &'a self,
        caller: &ActorId,
        standing: &'a Standing,
        now: UnixTime,
    ) -> Verdict<'a> {
        self.declaration
            .judge(&self.id.actor_type, caller, standing, now)
    }
}
