//! `manufacturer`: those who may sign and publish packages, and their public keys.

use actrix_proto::mesh::{
    ListManufacturersRequest, Manufacturer, ManufacturerKeyChange, RevokeManufacturerKeyRequest,
    SuspendManufacturerRequest, admin_client::AdminClient, manufacturer::key,
};
use actrix_rpc::Channel;
use actrix_time::UnixTime;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};

use crate::{
    clients::Clients,
    error::{Error, Result},
    paging::all_pages,
};

/// The subcommands of `manufacturer`.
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
    /// Refuse new registrations of all of a manufacturer's packages
    Suspend { name: String },
    /// Undo a suspension
    Resume { name: String },
}

impl ManufacturerCommand {
    /// The question to ask a person first, if the command is destructive.
    pub(crate) fn warning(&self) -> Option<String> {
        match self {
            Self::RevokeKey { name, key_id } => Some(format!(
                "Revoke the key {key_id} of {name}? This cannot be undone."
            )),
            Self::Suspend { name } => Some(format!(
                "Suspend {name}? Its packages can no longer register."
            )),
            Self::Enrol { .. } | Self::List | Self::RotateKey { .. } | Self::Resume { .. } => None,
        }
    }
}

/// One key of a manufacturer, together with the manufacturer's own name and status.
#[derive(Debug, Serialize)]
pub struct ManufacturerKey {
    pub name: String,
    pub status: ManufacturerStatus,
    pub key_id: String,
    pub key_state: ManufacturerKeyState,
    /// After this time the key no longer publishes.
    pub expires_at: UnixTime,
}

/// Whether a manufacturer's packages may register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ManufacturerStatus {
    Active,
    Suspended,
    /// It was deleted through the admin API, which revoked all its keys.
    Deleted,
}

/// What a manufacturer's key is still good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ManufacturerKeyState {
    /// It publishes new packages.
    Current,
    /// It has been replaced, but what it signed still verifies.
    Retired,
    /// What it signed can no longer register.
    Revoked,
}

impl From<key::State> for ManufacturerKeyState {
    fn from(state: key::State) -> Self {
        match state {
            key::State::Current => Self::Current,
            key::State::Retired => Self::Retired,
            key::State::Revoked => Self::Revoked,
        }
    }
}

/// Carries out `command`, and lists the keys of the manufacturers that it concerns.
pub(crate) async fn run(
    clients: &Clients,
    command: ManufacturerCommand,
) -> Result<Vec<ManufacturerKey>> {
    let mut admin = clients.admin()?;
    let changed = match command {
        ManufacturerCommand::List => return list(admin).await,
        ManufacturerCommand::Enrol { name, public_key } => {
            let request = clients.attributed(key_change(name, &public_key)?);
            admin.enrol_manufacturer(request).await?
        }
        ManufacturerCommand::RotateKey { name, public_key } => {
            let request = clients.attributed(key_change(name, &public_key)?);
            admin.rotate_manufacturer_key(request).await?
        }
        ManufacturerCommand::RevokeKey { name, key_id } => {
            let request = clients.attributed(RevokeManufacturerKeyRequest { name, key_id });
            admin.revoke_manufacturer_key(request).await?
        }
        ManufacturerCommand::Suspend { name } => {
            let request = clients.attributed(SuspendManufacturerRequest {
                name,
                suspended: true,
            });
            admin.suspend_manufacturer(request).await?
        }
        ManufacturerCommand::Resume { name } => {
            let request = clients.attributed(SuspendManufacturerRequest {
                name,
                suspended: false,
            });
            admin.suspend_manufacturer(request).await?
        }
    };
    Ok(keys_of(changed.get_ref()))
}

/// Lists the keys of every manufacturer.
async fn list(admin: AdminClient<Channel>) -> Result<Vec<ManufacturerKey>> {
    let manufacturers = records(admin).await?;
    Ok(manufacturers.iter().flat_map(keys_of).collect())
}

/// Every manufacturer as ais records it, in the order of their names.
pub(crate) async fn records(admin: AdminClient<Channel>) -> Result<Vec<Manufacturer>> {
    let fetch_page = |last: Option<&Manufacturer>| {
        let mut admin = admin.clone();
        let request = ListManufacturersRequest {
            after_name: last.map(|last| last.name.clone()).unwrap_or_default(),
        };
        async move {
            let page = admin.list_manufacturers(request).await?.into_inner();
            Ok(page.manufacturers)
        }
    };

    all_pages(fetch_page).await
}

/// The request that gives the manufacturer `name` a key. ais checks the key's length.
fn key_change(name: String, base64_key: &str) -> Result<ManufacturerKeyChange> {
    let public_key = BASE64_STANDARD
        .decode(base64_key.trim())
        .map_err(|_| Error::InvalidPublicKey)?;
    Ok(ManufacturerKeyChange { name, public_key })
}

fn keys_of(manufacturer: &Manufacturer) -> Vec<ManufacturerKey> {
    let status = if manufacturer.deleted {
        ManufacturerStatus::Deleted
    } else if manufacturer.suspended {
        ManufacturerStatus::Suspended
    } else {
        ManufacturerStatus::Active
    };
    let keys = manufacturer.keys.iter().map(|key| ManufacturerKey {
        name: manufacturer.name.clone(),
        status,
        key_id: key.key_id.clone(),
        key_state: key.state().into(),
        expires_at: UnixTime::from_secs(key.expires_at),
    });
    keys.collect()
}
