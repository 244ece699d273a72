//! The routes under `/mfr/pkg`, which list and revoke packages. Publishing is on the public port.

use std::collections::HashMap;

use actrix_identity::ActorType;
use actrix_operator::{PackageStatus, PackageSummary, Records};
use actrix_time::UnixTime;
use axum::{
    Json,
    extract::{Query, rejection::QueryRejection},
    routing::{get, post},
};
use serde::{Deserialize, Serialize};

use super::{
    error::{ApiError, Result},
    manufacturers::undeleted,
    request::{Admin, Id, Routes},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/mfr/pkg", get(list))
        .route("/mfr/pkg/{id}/revoke", post(revoke))
}

#[derive(Deserialize)]
struct Filter {
    /// Only the packages of the manufacturer with this name are listed.
    mfr: Option<String>,
}

/// A package in actrix's terms.
#[derive(Serialize)]
struct PackageJson {
    id: u64,
    /// This is `None` if the manufacturer has been deleted.
    mfr_id: Option<u64>,
    manufacturer: String,
    name: String,
    version: String,
    /// The three members before this one, joined with colons.
    type_str: String,
    target: String,
    status: PackageStatus,
    published_at: UnixTime,
}

/// The ids of the manufacturers that are not deleted, by name.
struct ManufacturerIds(HashMap<String, u64>);

impl ManufacturerIds {
    async fn read(records: &Records) -> Result<Self> {
        let manufacturers = undeleted(records).await?.into_iter();
        let ids = manufacturers.map(|manufacturer| (manufacturer.name, manufacturer.id));
        Ok(Self(ids.collect()))
    }

    fn describe(&self, package: PackageSummary) -> PackageJson {
        let actor_type = package.actor_type.parse::<ActorType>().ok();
        let actor_type = actor_type.as_ref();
        let manufacturer = actor_type.map_or("", ActorType::manufacturer);
        let name = actor_type.map_or("", ActorType::name);
        let version = actor_type.and_then(ActorType::version).unwrap_or_default();

        PackageJson {
            id: package.id,
            mfr_id: self.0.get(manufacturer).copied(),
            manufacturer: manufacturer.to_owned(),
            name: name.to_owned(),
            version: version.to_owned(),
            type_str: package.actor_type,
            target: package.target,
            status: package.status,
            published_at: package.published_at,
        }
    }
}

/// Lists packages, revoked ones included, but not those of deleted manufacturers.
async fn list(
    Admin(records): Admin,
    filter: std::result::Result<Query<Filter>, QueryRejection>,
) -> Result<Json<Vec<PackageJson>>> {
    let Query(filter) = filter.map_err(|rejection| ApiError::invalid(rejection.body_text()))?;
    let packages = records.packages(filter.mfr).await?;
    let ids = ManufacturerIds::read(&records).await?;

    let described = packages.into_iter().map(|package| ids.describe(package));
    let listed = described.filter(|package| package.mfr_id.is_some());
    Ok(Json(listed.collect()))
}

async fn revoke(Admin(records): Admin, Id(id): Id<u64>) -> Result<Json<PackageJson>> {
    let ids = ManufacturerIds::read(&records).await?;
    let revoked = records.revoke_package(id).await?;
    Ok(Json(ids.describe(revoked)))
}
