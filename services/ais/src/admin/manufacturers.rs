//! The operator's commands on manufacturers, who make packages, and on their keys.

use actrix_identity::{Refusal, check_name};
use actrix_proto::mesh::{
    ApplyManufacturerRequest, DeleteManufacturerRequest, ListManufacturersRequest, Manufacturer,
    ManufacturerKeyChange, ManufacturerList, RevokeManufacturerKeyRequest,
    SuspendManufacturerRequest, manufacturer::key::State,
};
use actrix_store::{Db, Store};
use actrix_time::UnixTime;

use super::{
    audit::{self, Author},
    paging::{MAX_PAGE_ENTRIES, check_manufacturer_filter},
};
use crate::{failure::Result, packages::manufacturers};

/// The most keys that one manufacturer can have, retired and revoked ones included.
const MAX_KEYS: usize = 256;
const MAX_CONTACT_BYTES: usize = 256;

/// Enrols, changes and lists manufacturers. Each change returns the manufacturer as it then is.
pub(crate) struct ManufacturerAdmin {
    store: Store,
}

impl ManufacturerAdmin {
    pub(super) fn new(store: Store) -> Self {
        Self { store }
    }

    /// Adds a pending manufacturer, which has no key until it is enrolled.
    pub(crate) async fn apply(
        &self,
        author: &Author,
        request: ApplyManufacturerRequest,
    ) -> Result<Manufacturer> {
        let ApplyManufacturerRequest { name, contact } = request;
        if contact.len() > MAX_CONTACT_BYTES || contact.contains(char::is_control) {
            let problem = "it must be at most 256 bytes, without control characters";
            return Err(Refusal::invalid("contact", problem).into());
        }

        let mut edit = ManufacturerEdit::begin_pending(&self.store, &name, author.now).await?;
        edit.manufacturer.contact = contact;
        edit.commit(author, "add pending manufacturer", &name).await
    }

    /// Gives a manufacturer its first key. The manufacturer may be new, pending or deleted.
    pub(crate) async fn enrol(
        &self,
        author: &Author,
        request: ManufacturerKeyChange,
    ) -> Result<Manufacturer> {
        let ManufacturerKeyChange { name, public_key } = request;
        let key = manufacturers::new_key(public_key, author.now)?;
        let subject = format!("{name} {}", key.key_id);

        let mut edit = ManufacturerEdit::begin_pending(&self.store, &name, author.now).await?;
        edit.manufacturer.keys.push(key);
        edit.commit(author, "enrol manufacturer", &subject).await
    }

    /// Adds a new current key. The old one is retired: it still verifies, but cannot publish.
    pub(crate) async fn rotate_key(
        &self,
        author: &Author,
        request: ManufacturerKeyChange,
    ) -> Result<Manufacturer> {
        let new_key = manufacturers::new_key(request.public_key, author.now)?;
        let subject = format!("{} {}", request.name, new_key.key_id);
        let mut edit = ManufacturerEdit::begin(&self.store, &request.name).await?;

        let keys = &mut edit.manufacturer.keys;
        if keys.iter().any(|key| key.key_id == new_key.key_id) {
            return Err(Refusal::new(409, "the manufacturer has had this key before").into());
        }
        if keys.len() >= MAX_KEYS {
            let problem = format!("a manufacturer has at most {MAX_KEYS} keys");
            return Err(Refusal::new(409, problem).into());
        }

        for key in keys.iter_mut() {
            if key.state() == State::Current {
                key.set_state(State::Retired);
            }
        }
        keys.push(new_key);

        edit.commit(author, "rotate manufacturer key", &subject)
            .await
    }

    /// Revokes a key, so that no actor can register with a package that it signed.
    pub(crate) async fn revoke_key(
        &self,
        author: &Author,
        request: RevokeManufacturerKeyRequest,
    ) -> Result<Manufacturer> {
        let RevokeManufacturerKeyRequest { name, key_id } = request;
        let mut edit = ManufacturerEdit::begin(&self.store, &name).await?;

        let keys = &mut edit.manufacturer.keys;
        let Some(key) = keys.iter_mut().find(|key| key.key_id == key_id) else {
            return Err(Refusal::not_found(format!("{name} has no key {key_id:?}")).into());
        };
        key.set_state(State::Revoked);

        let subject = format!("{name} {key_id}");
        edit.commit(author, "revoke manufacturer key", &subject)
            .await
    }

    /// Suspends or resumes a manufacturer. A suspended one cannot publish, and no actor can
    /// register with its packages.
    pub(crate) async fn set_suspended(
        &self,
        author: &Author,
        request: SuspendManufacturerRequest,
    ) -> Result<Manufacturer> {
        let mut edit = ManufacturerEdit::begin(&self.store, &request.name).await?;
        edit.manufacturer.suspended = request.suspended;

        let action = if request.suspended {
            "suspend manufacturer"
        } else {
            "resume manufacturer"
        };
        edit.commit(author, action, &request.name).await
    }

    /// Revokes all of a manufacturer's keys, and frees its name. Its packages stay on record, so
    /// none of their versions can be published again.
    pub(crate) async fn delete(
        &self,
        author: &Author,
        request: DeleteManufacturerRequest,
    ) -> Result<Manufacturer> {
        let mut edit = ManufacturerEdit::begin(&self.store, &request.name).await?;
        edit.manufacturer.deleted = true;
        for key in &mut edit.manufacturer.keys {
            key.set_state(State::Revoked);
        }

        edit.commit(author, "delete manufacturer", &request.name)
            .await
    }

    /// One page of the manufacturers, in the order of their names.
    pub(crate) async fn list(&self, request: ListManufacturersRequest) -> Result<ManufacturerList> {
        check_manufacturer_filter(&request.after_name)?;

        let mut db = self.store.read().await?;
        let page = manufacturers::list(&mut db, &request.after_name, MAX_PAGE_ENTRIES).await?;
        Ok(ManufacturerList {
            manufacturers: page,
        })
    }
}

/// An open transaction in which one manufacturer is changed. Dropping it discards the change.
struct ManufacturerEdit {
    db: Db,
    manufacturer: Manufacturer,
}

impl ManufacturerEdit {
    /// Loads the manufacturer under a lock, so that two edits cannot overwrite each other.
    async fn begin(store: &Store, name: &str) -> Result<Self> {
        let mut db = store.begin().await?;
        db.exclude_changes().await?;
        let manufacturer = manufacturers::find_undeleted(&mut db, name).await?.record;
        Ok(Self { db, manufacturer })
    }

    /// Loads the pending manufacturer of this name, or makes one if the name is free or that of a
    /// deleted manufacturer. It refuses with 409 if the name's manufacturer is enrolled.
    async fn begin_pending(store: &Store, name: &str, now: UnixTime) -> Result<Self> {
        check_name("manufacturer", name).map_err(|error| Refusal::invalid("name", error))?;
        let mut db = store.begin().await?;
        db.exclude_changes().await?;

        let fresh = Manufacturer {
            name: name.to_owned(),
            id: manufacturers::derived_id(name),
            created_at: now.as_secs(),
            ..Manufacturer::default()
        };
        let stored = manufacturers::look_up(&mut db, name).await?;
        let manufacturer = match stored.map(|stored| stored.record) {
            Some(record) if record.deleted => fresh,
            Some(record) if record.keys.is_empty() => record,
            Some(_) => return Err(manufacturers::already_enrolled(name).into()),
            None => {
                manufacturers::insert(&mut db, &fresh).await?;
                fresh
            }
        };
        Ok(Self { db, manufacturer })
    }

    /// Stores the manufacturer, together with an entry in the audit log.
    async fn commit(
        mut self,
        author: &Author,
        action: &str,
        subject: &str,
    ) -> Result<Manufacturer> {
        manufacturers::save(&mut self.db, &self.manufacturer).await?;
        audit::record(&mut self.db, author, action, subject).await?;
        self.db.commit().await?;
        Ok(self.manufacturer)
    }
}
