//! A snapshot of the realms and revoked actors at one revision of the database.

use std::{collections::BTreeMap, ops::Bound, sync::Arc};

use actrix_identity::{RealmId, Standing, take_page};
use actrix_proto::{
    Message,
    mesh::{Realm, StandingUpdate, standing_update::Revocation},
};
use actrix_time::UnixTime;

use super::row::RealmRow;
use crate::{
    failure::{Result, decode_stored},
    registrations::RevocationRow,
};

/// The most realms or revocations in one message of a watch.
const MAX_ENTRIES_PER_UPDATE: usize = 500;

/// The realms and revoked actors at one revision. The default is the view of an empty database.
#[derive(Clone, Default)]
pub(crate) struct RealmView {
    revision: i64,
    standing: Standing,
    realms: BTreeMap<RealmId, Arc<KnownRealm>>,
    /// The revoked actors, by serial number.
    revocations: BTreeMap<u64, KnownRevocation>,
}

/// A realm's decoded settings, beside the row that holds its secrets and revision.
struct KnownRealm {
    settings: Realm,
    row: RealmRow,
}

/// An actor's revocation, and the revision in which it was made.
#[derive(Clone)]
struct KnownRevocation {
    revocation: Revocation,
    revision: i64,
}

/// The rows that were written after some view was made.
pub(super) struct Changes {
    /// The revision of the database that these rows bring a view up to.
    pub revision: i64,
    pub realms: Vec<RealmRow>,
    pub revocations: Vec<RevocationRow>,
}

impl RealmView {
    /// The revision of the database that this view shows. Every change raises it.
    pub(super) fn revision(&self) -> i64 {
        self.revision
    }

    /// Which realms are usable and which actors are revoked.
    pub(crate) fn standing(&self) -> &Standing {
        &self.standing
    }

    /// Every realm, whatever its status, in the order of their ids.
    pub(crate) fn realms(&self) -> impl Iterator<Item = &Realm> {
        self.realms.values().map(|known| &known.settings)
    }

    /// The realm with this id, whatever its status.
    pub(crate) fn realm(&self, id: RealmId) -> Option<&Realm> {
        self.realms.get(&id).map(|known| &known.settings)
    }

    /// The realms whose ids are greater than `after`, in the order of their ids.
    pub(crate) fn realms_after(&self, after: RealmId) -> impl Iterator<Item = &Realm> {
        let later_ids = (Bound::Excluded(after), Bound::Unbounded);
        let later_realms = self.realms.range(later_ids);
        later_realms.map(|(_, known)| &known.settings)
    }

    /// Whether the realm exists, and `secret` is a secret of it that is still valid.
    pub(crate) fn accepts_secret(&self, realm: RealmId, secret: &str, now: UnixTime) -> bool {
        match self.realms.get(&realm) {
            Some(known) => known.row.accepts_secret(secret, now),
            None => false,
        }
    }

    /// A copy of this view with `changes` applied, and without the revocations that have expired.
    pub(super) fn updated(&self, changes: Changes, now: UnixTime) -> Result<Self> {
        let mut view = self.clone();
        view.revision = changes.revision;

        for row in changes.realms {
            let id = RealmId(row.id as u32);
            let settings = decode_stored("realm", &row.realm)?;
            let known = KnownRealm { settings, row };
            view.realms.insert(id, Arc::new(known));
        }

        view.revocations
            .retain(|_, known| UnixTime::from_secs(known.revocation.until) >= now);
        for row in changes.revocations {
            let revocation = Revocation {
                serial: row.serial as u64,
                until: row.expires_at as u64,
            };
            let known = KnownRevocation {
                revocation,
                revision: row.revision,
            };
            view.revocations.insert(revocation.serial, known);
        }

        for update in view.updates_since(self.revision) {
            view.standing.apply(update, now);
        }
        Ok(view)
    }

    /// The messages that bring a watcher from `revision` up to this view.
    ///
    /// Only the last one, which is empty, is not marked as partial.
    pub(super) fn updates_since(&self, revision: i64) -> Vec<StandingUpdate> {
        let mut realms = self
            .realms
            .values()
            .filter(|known| known.row.revision > revision)
            .map(|known| known.settings.clone())
            .peekable();
        let revocations: Vec<Revocation> = self
            .revocations
            .values()
            .filter(|known| known.revision > revision)
            .map(|known| known.revocation)
            .collect();

        let mut updates = Vec::new();
        while realms.peek().is_some() {
            updates.push(StandingUpdate {
                realms: take_page(&mut realms, MAX_ENTRIES_PER_UPDATE, Realm::encoded_len),
                partial: true,
                ..StandingUpdate::default()
            });
        }
        for page in revocations.chunks(MAX_ENTRIES_PER_UPDATE) {
            updates.push(StandingUpdate {
                revocations: page.to_vec(),
                partial: true,
                ..StandingUpdate::default()
            });
        }
        updates.push(StandingUpdate::default());
        updates
    }
}
