//! Administration: the changes that operators make, and the audit log that records them.
//!
//! A change and its entry in the audit log are committed in one transaction. Changes to keys, which
//! are stored in ks, are the exception.

mod actors;
pub(crate) mod audit;
mod keys;
mod manufacturers;
mod packages;
mod paging;
pub(crate) mod realm_settings;
mod realms;
#[cfg(test)]
mod tests;

use std::time::Duration;

use actrix_store::Store;

pub use self::audit::record_in_store;
use self::{
    actors::ActorAdmin, manufacturers::ManufacturerAdmin, packages::PackageAdmin,
    realms::RealmAdmin,
};
pub(crate) use self::{
    audit::{AuditLog, Author},
    keys::KeyAdmin,
    realms::create_first_realm,
};
use crate::realms::RealmCache;

/// The operator's commands on what ais stores, grouped by what they act on.
///
/// The commands on keys need a connection to ks, and are apart in [`KeyAdmin`].
pub(crate) struct Administration {
    pub realms: RealmAdmin,
    pub actors: ActorAdmin,
    pub manufacturers: ManufacturerAdmin,
    pub packages: PackageAdmin,
    pub audit: AuditLog,
}

impl Administration {
    /// `credential_ttl` decides how long the revocation of an actor must be remembered.
    pub(crate) fn new(store: &Store, realms: RealmCache, credential_ttl: Duration) -> Self {
        Self {
            realms: RealmAdmin::new(store.clone(), realms),
            actors: ActorAdmin::new(store.clone(), credential_ttl),
            manufacturers: ManufacturerAdmin::new(store.clone()),
            packages: PackageAdmin::new(store.clone()),
            audit: AuditLog::new(store.clone()),
        }
    }
}
