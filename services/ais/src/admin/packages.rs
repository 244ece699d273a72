//! The operator's commands on published packages.

use actrix_identity::Refusal;
use actrix_proto::mesh::{ListPackagesRequest, Package, PackageList, RevokePackageRequest};
use actrix_store::Store;

use super::{
    audit::{self, Author},
    paging::{MAX_PAGE_ENTRIES, check_manufacturer_filter},
};
use crate::{failure::Result, packages::catalog};

/// Lists and revokes packages.
pub(crate) struct PackageAdmin {
    store: Store,
}

impl PackageAdmin {
    pub(super) fn new(store: Store) -> Self {
        Self { store }
    }

    /// One page of the packages of one manufacturer or of all, revoked ones included.
    pub(crate) async fn list(&self, request: ListPackagesRequest) -> Result<PackageList> {
        let ListPackagesRequest {
            manufacturer,
            after_id,
        } = request;
        check_manufacturer_filter(&manufacturer)?;

        let mut db = self.store.read().await?;
        let packages = catalog::list(&mut db, &manufacturer, after_id, MAX_PAGE_ENTRIES).await?;
        Ok(PackageList { packages })
    }

    /// Withdraws a package, so that no actor can register with it any more.
    pub(crate) async fn revoke(
        &self,
        author: &Author,
        request: RevokePackageRequest,
    ) -> Result<Package> {
        let id = request.package_id;
        let mut db = self.store.begin().await?;
        let Some(package) = catalog::revoke(&mut db, id).await? else {
            return Err(Refusal::not_found(format!("there is no package {id}")).into());
        };

        let subject = format!("{} for {}", package.actor_type, package.target);
        audit::record(&mut db, author, "revoke package", &subject).await?;
        db.commit().await?;
        Ok(package)
    }
}
