//! One connected actor.

use std::sync::{
    Arc,
    atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
};

use actrix_identity::{Acl, ActorId, IdError, RealmId, Standing, Verdict};
use actrix_proto::{
    actr::ServiceSpec,
    mesh::{Listing, Load, Profile, listing::Location},
};
use bytes::Bytes;
use parking_lot::Mutex;

use super::Directory;
use crate::{cluster::Peer, link::Link};

/// The availability of an actor that has not pinged yet.
const UNREPORTED: u32 = u32::MAX;

/// What an instance declared, as far as other instances may have declared the same.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Offer {
    pub realm: RealmId,
    pub acl: Option<Acl>,
    pub spec: Option<Summary>,
}

/// A spec without its files.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Summary {
    pub name: String,
    pub description: Option<String>,
    pub fingerprint: String,
    pub published_at: Option<i64>,
    pub tags: Vec<String>,
}

pub(crate) enum Place {
    Here(Arc<Link>),
    There(Arc<Peer>),
}

pub(crate) struct Entry {
    pub id: ActorId,
    /// The id as its `ActrId` message.
    pub wire_id: Bytes,
    pub offer: Arc<Offer>,
    pub place: Place,
    pub ws_address: Option<String>,
    pub location: Option<Location>,
    pub dependencies: u32,
    pub renumbered: bool,
    /// Microseconds: when it was listed, or just after the connection that it displaced.
    pub(super) stamp: AtomicU64,
    availability: AtomicU32,
    /// The bits of non-negative floats, which order as the floats do.
    pub(super) power_reserve: AtomicU32,
    pub(super) mailbox_backlog: AtomicU32,
    pub(super) sticky: Mutex<Vec<u64>>,
}

impl Entry {
    pub(crate) fn new(
        listing: Listing,
        place: Place,
        directory: &Directory,
    ) -> Result<Arc<Self>, IdError> {
        let (id, profile) = (
            listing.actor_id.parse::<ActorId>()?,
            listing.profile.unwrap_or_default(),
        );
        let summary = |ServiceSpec {
                           name,
                           description,
                           fingerprint,
                           published_at,
                           tags,
                           ..
                       }| Summary {
            name,
            description,
            fingerprint,
            published_at,
            tags,
        };
        let offer = Offer {
            realm: id.realm,
            acl: profile.acl.as_ref().map(Acl::try_from).transpose()?,
            spec: profile.spec.map(summary),
        };
        let entry = Self {
            wire_id: id.encode().into(),
            offer: directory.share(&id.actor_type, offer),
            ws_address: profile.ws_address,
            location: listing.location,
            dependencies: listing.dependencies,
            renumbered: profile.renumbered,
            stamp: listing.stamp.into(),
            availability: UNREPORTED.into(),
            power_reserve: 0.into(),
            mailbox_backlog: 1f32.to_bits().into(),
            sticky: Mutex::default(),
            place,
            id,
        };
        listing.load.map(|load| entry.report(load));
        Ok(Arc::new(entry))
    }

    pub(crate) fn to_listing(&self) -> Listing {
        let spec = self.offer.spec.as_ref().map(|spec| ServiceSpec {
            name: spec.name.clone(),
            description: spec.description.clone(),
            fingerprint: spec.fingerprint.clone(),
            published_at: spec.published_at,
            tags: spec.tags.clone(),
            protobufs: Vec::new(),
        });
        let acl = self.offer.acl.as_ref().map(Into::into);
        Listing {
            actor_id: self.id.to_string(),
            stamp: self.stamp(),
            profile: Some(Profile {
                acl,
                spec,
                ws_address: self.ws_address.clone(),
                renumbered: self.renumbered,
            }),
            location: self.location,
            dependencies: self.dependencies,
            load: Some(self.load()),
        }
    }

    /// Its connection, if that is at this replica.
    pub(crate) fn link(&self) -> Option<&Arc<Link>> {
        match &self.place {
            Place::Here(link) => Some(link),
            Place::There(_) => None,
        }
    }

    pub(crate) fn is_at(&self, peer: &Peer) -> bool {
        matches!(&self.place, Place::There(there) if there.id == peer.id)
    }

    /// The address of its replica, which is `here` for this one.
    pub(crate) fn replica<'a>(&'a self, here: &'a str) -> &'a str {
        match &self.place {
            Place::Here(_) => here,
            Place::There(peer) => &peer.address,
        }
    }

    pub(crate) fn stamp(&self) -> u64 {
        self.stamp.load(Relaxed)
    }

    /// Whether `caller` may start talking to this actor.
    pub(crate) fn judge(&self, caller: &ActorId, standing: &Standing, now: u64) -> Verdict<'_> {
        standing.judge(
            caller,
            (self.id.realm, &self.id.actor_type, self.offer.acl.as_ref()),
            now,
        )
    }

    pub(crate) fn availability(&self) -> Option<u32> {
        Some(self.availability.load(Relaxed)).filter(|availability| *availability != UNREPORTED)
    }

    /// Takes a heartbeat's figures, and says whether they are news. A figure that is no number counts as the worst.
    pub(crate) fn report(&self, load: Load) -> bool {
        let Some(availability) = load.availability else {
            return false;
        };
        let bits = |figure: f32, worst: f32| {
            if figure.is_finite() {
                figure.max(0.0).abs()
            } else {
                worst
            }
            .to_bits()
        };
        let figures = [
            (&self.availability, availability),
            (&self.power_reserve, bits(load.power_reserve, 0.0)),
            (&self.mailbox_backlog, bits(load.mailbox_backlog, f32::MAX)),
        ];
        let mut sticky = self.sticky.lock();
        let news = *sticky != load.sticky
            || figures
                .iter()
                .any(|(held, figure)| held.load(Relaxed) != *figure);
        if news {
            figures
                .iter()
                .for_each(|(held, figure)| held.store(*figure, Relaxed));
            *sticky = load.sticky;
        }
        news
    }

    pub(crate) fn load(&self) -> Load {
        Load {
            availability: self.availability(),
            power_reserve: f32::from_bits(self.power_reserve.load(Relaxed)),
            mailbox_backlog: f32::from_bits(self.mailbox_backlog.load(Relaxed)),
            sticky: self.sticky.lock().clone(),
        }
    }
}
