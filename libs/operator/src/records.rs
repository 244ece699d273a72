//! Realms, manufacturers and packages as ais records them, for a caller that shows them in a form
//! of its own, as the console's admin API does.

use actrix_host::SecretDir;
use actrix_proto::mesh::{
    ApplyManufacturerRequest, CreateRealmRequest, DeleteManufacturerRequest, GetRealmRequest,
    Manufacturer, ManufacturerKeyChange, Realm, RealmWithSecret, RevokeManufacturerKeyRequest,
    SuspendManufacturerRequest, UpdateRealmRequest, admin_client::AdminClient,
};
use actrix_rpc::Channel;
use actrix_time::UnixTime;

use crate::{
    clients::Clients,
    error::Result,
    manufacturers,
    packages::{self, PackageSummary},
    realms::{ChosenSecret, RealmSummary, Realms},
};

/// Reads and changes what ais records. Each change is audited under the operator's name, and
/// answers with the record as it then is.
pub struct Records {
    pub(crate) clients: Clients,
    pub(crate) secrets: SecretDir,
    /// The time of the request that this serves.
    pub(crate) now: UnixTime,
}

impl Records {
    /// The time at which the request began, and so no later than any change that it makes.
    pub fn now(&self) -> UnixTime {
        self.now
    }

    /// Every realm, terminated ones included, in the order of their ids.
    pub async fn realms(&self) -> Result<Vec<Realm>> {
        Realms::new(&self.clients, self.now)?.records().await
    }

    pub async fn realm(&self, realm_id: u32) -> Result<Realm> {
        let request = GetRealmRequest { realm_id };
        Ok(self.admin()?.get_realm(request).await?.into_inner())
    }

    pub async fn create_realm(&self, settings: CreateRealmRequest) -> Result<RealmWithSecret> {
        let request = self.clients.attributed(settings);
        Ok(self.admin()?.create_realm(request).await?.into_inner())
    }

    pub async fn update_realm(&self, changes: UpdateRealmRequest) -> Result<Realm> {
        let request = self.clients.attributed(changes);
        Ok(self.admin()?.update_realm(request).await?.into_inner())
    }

    /// Gives a realm a random secret. The old one is accepted for [`crate::DEFAULT_OVERLAP`].
    pub async fn rotate_realm_secret(&self, realm_id: u32) -> Result<RealmSummary> {
        let mut realms = Realms::new(&self.clients, self.now)?;
        let random = ChosenSecret::default();
        realms
            .rotate_secret(realm_id, None, random, &self.secrets)
            .await
    }

    /// Every manufacturer, pending and deleted ones included, in the order of their names.
    pub async fn manufacturers(&self) -> Result<Vec<Manufacturer>> {
        manufacturers::records(self.admin()?).await
    }

    /// Adds a manufacturer that has no key yet.
    pub async fn apply(&self, application: ApplyManufacturerRequest) -> Result<Manufacturer> {
        let request = self.clients.attributed(application);
        let reply = self.admin()?.apply_manufacturer(request).await?;
        Ok(reply.into_inner())
    }

    /// Gives a manufacturer its first key.
    pub async fn enrol(&self, change: ManufacturerKeyChange) -> Result<Manufacturer> {
        let request = self.clients.attributed(change);
        let reply = self.admin()?.enrol_manufacturer(request).await?;
        Ok(reply.into_inner())
    }

    /// Gives a manufacturer a new key, and retires the old one.
    pub async fn rotate_key(&self, change: ManufacturerKeyChange) -> Result<Manufacturer> {
        let request = self.clients.attributed(change);
        let reply = self.admin()?.rotate_manufacturer_key(request).await?;
        Ok(reply.into_inner())
    }

    /// Revokes one key of a manufacturer.
    pub async fn revoke_key(&self, key: RevokeManufacturerKeyRequest) -> Result<Manufacturer> {
        let request = self.clients.attributed(key);
        let reply = self.admin()?.revoke_manufacturer_key(request).await?;
        Ok(reply.into_inner())
    }

    /// Suspends a manufacturer, or ends its suspension.
    pub async fn set_suspended(&self, change: SuspendManufacturerRequest) -> Result<Manufacturer> {
        let request = self.clients.attributed(change);
        let reply = self.admin()?.suspend_manufacturer(request).await?;
        Ok(reply.into_inner())
    }

    /// Marks a manufacturer as deleted, and revokes all its keys.
    pub async fn delete_manufacturer(&self, name: String) -> Result<Manufacturer> {
        let request = self.clients.attributed(DeleteManufacturerRequest { name });
        let reply = self.admin()?.delete_manufacturer(request).await?;
        Ok(reply.into_inner())
    }

    /// The packages of one manufacturer, or of all.
    pub async fn packages(&self, manufacturer: Option<String>) -> Result<Vec<PackageSummary>> {
        packages::list(&self.clients, manufacturer).await
    }

    pub async fn revoke_package(&self, package_id: u64) -> Result<PackageSummary> {
        packages::revoke(&self.clients, package_id).await
    }

    fn admin(&self) -> Result<AdminClient<Channel>> {
        self.clients.admin()
    }
}
