use actrix_proto::mesh::{
    ListManufacturersRequest, ListPackagesRequest, Manufacturer, ManufacturerKeyChange, Package,
    RevokeManufacturerKeyRequest, RevokePackageRequest, SuspendManufacturerRequest,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Error, Operator, Result, all_pages, word};

#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum ManufacturerCommand {
    /// Let a manufacturer sign and publish packages
    #[command(alias = "enroll")]
    Enrol {
        name: String,
        /// Its Ed25519 public key, in base64
        public_key: String,
    },
    /// List the manufacturers, one line for each key
    List,
    /// Make a new key the current one; the old one still verifies
    RotateKey {
        name: String,
        /// The new Ed25519 public key, in base64
        public_key: String,
    },
    /// Refuse new registrations of whatever a key has signed
    RevokeKey { name: String, key_id: String },
    /// Refuse new registrations of all its packages
    Suspend { name: String },
    /// Undo a suspension
    Resume { name: String },
}

#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum PackageCommand {
    /// List published packages
    List {
        /// Only this manufacturer's
        manufacturer: Option<String>,
    },
    /// Withdraw a package; only the holder of its key can still register it
    Revoke { id: u64 },
}

impl ManufacturerCommand {
    pub(crate) fn warning(&self) -> Option<String> {
        match self {
            Self::RevokeKey { name, key_id } => Some(format!(
                "Revoke the key {key_id} of {name}? This cannot be undone."
            )),
            Self::Suspend { name } => Some(format!(
                "Suspend {name}? Its packages can no longer register."
            )),
            _ => None,
        }
    }
}

fn key_change(name: String, public_key: &str) -> Result<ManufacturerKeyChange> {
    let public_key = BASE64_STANDARD
        .decode(public_key.trim())
        .map_err(|_| Error("the public key must be 32 bytes in base64".into()))?;
    Ok(ManufacturerKeyChange { name, public_key })
}

fn key_lines(manufacturer: &Manufacturer) -> impl Iterator<Item = Value> {
    manufacturer.keys.iter().map(|key| {
        json!({
            "name": manufacturer.name,
            "status": if manufacturer.suspended { "suspended" } else { "active" },
            "key_id": key.key_id,
            "key_state": word(key.state().as_str_name()),
            "expires_at": key.expires_at,
        })
    })
}

fn describe(package: &Package) -> Value {
    json!({
        "id": package.package_id,
        "type": package.actor_type,
        "target": package.target,
        "key_id": package.key_id,
        "status": if package.revoked { "revoked" } else { "active" },
        "published_at": package.published_at,
    })
}

impl Operator {
    pub(crate) async fn manufacturer(&self, command: ManufacturerCommand) -> Result<Value> {
        use ManufacturerCommand::*;
        let mut admin = self.admin()?;
        let changed = match command {
            List => {
                let page = |last: Option<&Manufacturer>| {
                    let (mut admin, after_name) = (
                        admin.clone(),
                        last.map(|last| last.name.clone()).unwrap_or_default(),
                    );
                    async move {
                        Ok(admin
                            .list_manufacturers(ListManufacturersRequest { after_name })
                            .await?
                            .into_inner()
                            .manufacturers)
                    }
                };
                return Ok(all_pages(page).await?.iter().flat_map(key_lines).collect());
            }
            Enrol { name, public_key } => {
                admin
                    .enrol_manufacturer(self.attributed(key_change(name, &public_key)?))
                    .await
            }
            RotateKey { name, public_key } => {
                admin
                    .rotate_manufacturer_key(self.attributed(key_change(name, &public_key)?))
                    .await
            }
            RevokeKey { name, key_id } => {
                admin
                    .revoke_manufacturer_key(
                        self.attributed(RevokeManufacturerKeyRequest { name, key_id }),
                    )
                    .await
            }
            Suspend { name } => {
                admin
                    .suspend_manufacturer(self.attributed(SuspendManufacturerRequest {
                        name,
                        suspended: true,
                    }))
                    .await
            }
            Resume { name } => {
                admin
                    .suspend_manufacturer(self.attributed(SuspendManufacturerRequest {
                        name,
                        suspended: false,
                    }))
                    .await
            }
        };
        Ok(key_lines(changed?.get_ref()).collect())
    }

    pub(crate) async fn package(&self, command: PackageCommand) -> Result<Value> {
        let mut admin = self.admin()?;
        match command {
            PackageCommand::Revoke { id } => Ok(describe(
                admin
                    .revoke_package(self.attributed(RevokePackageRequest { package_id: id }))
                    .await?
                    .get_ref(),
            )),
            PackageCommand::List { manufacturer } => {
                let page = |last: Option<&Package>| {
                    let request = ListPackagesRequest {
                        manufacturer: manufacturer.clone().unwrap_or_default(),
                        after_id: last.map_or(0, |last| last.package_id),
                    };
                    let mut admin = admin.clone();
                    async move { Ok(admin.list_packages(request).await?.into_inner().packages) }
                };
                Ok(all_pages(page).await?.iter().map(describe).collect())
            }
        }
    }
}
