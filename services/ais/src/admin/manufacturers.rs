//! The operator's commands on manufacturers, who make packages, and on their keys.

use actrix_identity::{Refusal, check_name};
use actrix_proto::mesh::{
    ListManufacturersRequest, Manufacturer, ManufacturerKeyChange, ManufacturerList,
    RevokeManufacturerKeyRequest, SuspendManufacturerRequest, manufacturer::key::State,
};
use actrix_store::{Db, Store};

use super::{
    audit::{self, Author},
    paging::{MAX_PAGE_ENTRIES, check_manufacturer_filter},
};
use crate::{failure::Result, packages::manufacturers};

/// The most keys that one manufacturer can have, retired and revoked ones included.
const MAX_KEYS: usize = 256;

/// Enrols, changes and lists manufacturers. Each change returns the manufacturer as it then is.
pub(crate) struct ManufacturerAdmin {
    store: Store,
}

impl ManufacturerAdmin {
    pub(super) fn new(store: Store) -> Self {
        Self { store }
    }

    /// Adds a manufacturer with its first key.
    pub(crate) async fn enrol(
        &self,
        author: &Author,
        request: ManufacturerKeyChange,
    ) -> Result<Manufacturer> {
        check_name("manufacturer", &request.name)
            .map_err(|error| Refusal::invalid("name", error))?;
        let key = manufacturers::new_key(request.public_key, author.now)?;
        let subject = format!("{} {}", request.name, key.key_id);
        let manufacturer = Manufacturer {
            name: request.name,
            keys: vec![key],
            created_at: author.now.as_secs(),
            ..Manufacturer::default()
        };

        let mut db = self.store.begin().await?;
        manufacturers::insert(&mut db, &manufacturer).await?;
        audit::record(&mut db, author, "enrol manufacturer", &subject).await?;
        db.commit().await?;
        Ok(manufacturer)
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
        let manufacturer = manufacturers::find(&mut db, name).await?.record;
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
