//! `package`: the signed packages that manufacturers have published.

use actrix_proto::mesh::{ListPackagesRequest, Package, RevokePackageRequest};
use actrix_time::UnixTime;
use serde::{Deserialize, Serialize};

use crate::{clients::Clients, error::Result, paging::all_pages};

/// The subcommands of `package`.
#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum PackageCommand {
    /// List published packages
    List {
        /// Show only this manufacturer's packages
        manufacturer: Option<String>,
    },
    /// Withdraw a package for good, so that it can no longer register
    Revoke { id: u64 },
}

impl PackageCommand {
    /// The question to ask a person first, if the command is destructive.
    pub(crate) fn warning(&self) -> Option<String> {
        match self {
            Self::Revoke { id } => Some(format!(
                "Revoke package {id}? That version can never be published again."
            )),
            Self::List { .. } => None,
        }
    }
}

/// One published package.
#[derive(Debug, Serialize)]
pub struct PackageSummary {
    pub id: u64,
    /// The actor type that it implements, with its version.
    #[serde(rename = "type")]
    pub actor_type: String,
    /// The platform that it was built for.
    pub target: String,
    /// The manufacturer's key that signed it.
    pub key_id: String,
    pub status: PackageStatus,
    pub published_at: UnixTime,
}

/// Whether a package has been withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum PackageStatus {
    Active,
    Revoked,
}

impl From<Package> for PackageSummary {
    fn from(package: Package) -> Self {
        let status = if package.revoked {
            PackageStatus::Revoked
        } else {
            PackageStatus::Active
        };
        Self {
            id: package.package_id,
            actor_type: package.actor_type,
            target: package.target,
            key_id: package.key_id,
            status,
            published_at: UnixTime::from_secs(package.published_at),
        }
    }
}

/// Lists the packages of one manufacturer, or of all.
pub(crate) async fn list(
    clients: &Clients,
    manufacturer: Option<String>,
) -> Result<Vec<PackageSummary>> {
    let admin = clients.admin()?;
    let fetch_page = |last: Option<&Package>| {
        let mut admin = admin.clone();
        let request = ListPackagesRequest {
            manufacturer: manufacturer.clone().unwrap_or_default(),
            after_id: last.map_or(0, |last| last.package_id),
        };
        async move {
            let page = admin.list_packages(request).await?.into_inner();
            Ok(page.packages)
        }
    };

    let packages = all_pages(fetch_page).await?;
    Ok(packages.into_iter().map(PackageSummary::from).collect())
}

/// Withdraws a package for good.
pub(crate) async fn revoke(clients: &Clients, package_id: u64) -> Result<PackageSummary> {
    let request = clients.attributed(RevokePackageRequest { package_id });
    let reply = clients.admin()?.revoke_package(request).await?;
    Ok(reply.into_inner().into())
}
