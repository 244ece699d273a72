//! A realm as the database holds it.

use std::time::Duration;

use actrix_import::RealmSecret;
use actrix_time::UnixTime;
use diesel::{AsChangeset, Insertable, Queryable};

use crate::{hashes, tables::realms};

/// One realm's settings and secrets.
#[derive(Queryable, Insertable, AsChangeset)]
#[diesel(table_name = realms)]
pub(crate) struct RealmRow {
    pub id: i64,
    /// An encoded `actrix.v1.Realm`.
    pub realm: Vec<u8>,
    /// The salted hash of the realm's secret.
    secret: Vec<u8>,
    /// The salted hash of the secret before the last rotation, or empty if there was none.
    previous_secret: Vec<u8>,
    /// The first second in which the previous secret no longer admits.
    previous_until: i64,
    /// The revision of the database in which this row last changed.
    pub revision: i64,
}

impl RealmRow {
    /// The row of a new realm. Only a hash of `secret` is kept.
    pub(crate) fn new(id: u32, encoded_realm: Vec<u8>, secret: &str, revision: i64) -> Self {
        Self {
            id: id.into(),
            realm: encoded_realm,
            secret: hashes::salted(secret),
            previous_secret: Vec::new(),
            previous_until: 0,
            revision,
        }
    }

    /// The row of a new realm that no secret admits to.
    pub(crate) fn without_secret(id: u32) -> Self {
        Self {
            id: id.into(),
            realm: Vec::new(),
            secret: Vec::new(),
            previous_secret: Vec::new(),
            previous_until: 0,
            revision: 0,
        }
    }

    /// Replaces both secrets with those that the realm has in actrix.
    pub(crate) fn take_secrets_of(&mut self, source: &actrix_import::Realm) {
        self.secret = match &source.secret {
            RealmSecret::Digest(digest) => hashes::salted_digest(digest),
            RealmSecret::Absent | RealmSecret::Malformed => Vec::new(),
        };

        self.previous_secret.clear();
        self.previous_until = 0;
        if let Some(previous) = &source.previous_secret {
            self.previous_secret = hashes::salted_digest(&previous.digest);
            self.previous_until = (previous.valid_until + Duration::from_secs(1)).as_i64();
        }
    }

    /// Replaces the secret. The one that it replaces is still accepted before `overlap_end`.
    pub(crate) fn rotate_secret(&mut self, secret: &str, overlap_end: UnixTime) {
        self.previous_secret = std::mem::replace(&mut self.secret, hashes::salted(secret));
        self.previous_until = overlap_end.as_i64();
    }

    /// Whether `secret` is the realm's secret, or the previous one during its overlap.
    pub(crate) fn accepts_secret(&self, secret: &str, now: UnixTime) -> bool {
        if hashes::matches_salted(&self.secret, secret) {
            return true;
        }
        let in_overlap = now < UnixTime::from_i64(self.previous_until);
        in_overlap && hashes::matches_salted(&self.previous_secret, secret)
    }
}
