//! The routes under `/mfr` with which manufacturers are admitted and managed.

use actrix_operator::{Error, Records};
use actrix_proto::mesh::{
    ApplyManufacturerRequest, Manufacturer, ManufacturerKeyChange, RevokeManufacturerKeyRequest,
    SuspendManufacturerRequest,
};
use axum::{
    Json,
    http::StatusCode,
    routing::{delete, get, post},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};

use super::{
    error::{ApiError, Result},
    manufacturer_json::{Certificate, KeyJson, ManufacturerJson, Status, key_number},
    request::{Admin, Id, JsonBody, Routes},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/mfr/apply", post(apply))
        .route("/mfr/{id}/status", get(show))
        .route("/mfr/resolve/{name}", get(resolve))
        .route("/mfr/admin/list", get(list))
        .route("/mfr/admin/{id}", delete(remove))
        .route("/mfr/admin/{id}/approve", post(approve))
        .route("/mfr/admin/{id}/renew", post(renew))
        .route("/mfr/admin/{id}/suspend", post(suspend))
        .route("/mfr/admin/{id}/reinstate", post(reinstate))
        .route("/mfr/admin/{id}/keys", get(list_keys))
        .route("/mfr/admin/keys/{id}/revoke", post(revoke_key))
}

#[derive(Deserialize)]
struct Application {
    /// In lower case, this becomes the manufacturer's name.
    github_login: String,
    contact: Option<String>,
}

/// The mesh sets no challenge. The members that describe one are empty, and are there for the
/// scripts that read them.
#[derive(Default, Serialize)]
struct ApplicationReply {
    mfr_id: u64,
    challenge_token: &'static str,
    expires_at: u64,
    verify_file: &'static str,
    /// What to do next.
    note: String,
}

#[derive(Deserialize)]
struct KeyRequest {
    /// An Ed25519 key in base64. Without it, the console makes a pair.
    public_key: Option<String>,
}

#[derive(Serialize)]
struct KeyReply {
    /// The seed of a pair that the console has made, in base64. Nothing else holds a copy.
    #[serde(skip_serializing_if = "Option::is_none")]
    private_key: Option<String>,
    certificate: Option<Certificate>,
}

/// A key that a manufacturer is about to be given.
struct NewKey {
    public_key: Vec<u8>,
    /// This is in base64, and is known only if the console has made the pair.
    private_key: Option<String>,
}

impl KeyRequest {
    /// The key that the request gives, or else a random one. ais checks that it is sound.
    fn into_key(self) -> Result<NewKey> {
        let Some(given) = self.public_key else {
            let seed: [u8; 32] = rand::random();
            let public_key = SigningKey::from_bytes(&seed).verifying_key();
            return Ok(NewKey {
                public_key: public_key.to_bytes().to_vec(),
                private_key: Some(BASE64_STANDARD.encode(seed)),
            });
        };

        let decoded = BASE64_STANDARD.decode(given.trim());
        Ok(NewKey {
            public_key: decoded.map_err(|_| Error::InvalidPublicKey)?,
            private_key: None,
        })
    }
}

async fn apply(
    Admin(records): Admin,
    JsonBody(application): JsonBody<Application>,
) -> Result<Json<ApplicationReply>> {
    let request = ApplyManufacturerRequest {
        name: application.github_login.trim().to_lowercase(),
        contact: application.contact.unwrap_or_default(),
    };
    let mfr_id = records.apply(request).await?.id;

    Ok(Json(ApplicationReply {
        mfr_id,
        note: format!("there is no challenge; POST /admin/api/mfr/admin/{mfr_id}/approve"),
        ..ApplicationReply::default()
    }))
}

async fn show(Admin(records): Admin, Id(id): Id<u64>) -> Result<Json<ManufacturerJson>> {
    let manufacturer = find(&records, id).await?;
    Ok(reply_with(&manufacturer))
}

async fn resolve(Admin(records): Admin, Id(name): Id<String>) -> Result<Json<ManufacturerJson>> {
    let manufacturers = undeleted(&records).await?;
    let named = |name: &str| manufacturers.iter().find(|each| each.name == name);

    // A name that was enrolled with the command line keeps its capitals.
    match named(&name).or_else(|| named(&name.to_lowercase())) {
        Some(manufacturer) => Ok(reply_with(manufacturer)),
        None => Err(no_such_manufacturer(&name)),
    }
}

async fn list(Admin(records): Admin) -> Result<Json<Vec<ManufacturerJson>>> {
    let manufacturers = undeleted(&records).await?;
    let listed = manufacturers.iter().map(ManufacturerJson::from);
    Ok(Json(listed.collect()))
}

/// Gives a pending manufacturer its first key.
async fn approve(
    Admin(records): Admin,
    Id(id): Id<u64>,
    JsonBody(request): JsonBody<KeyRequest>,
) -> Result<Json<KeyReply>> {
    let key = request.into_key()?;
    let change = ManufacturerKeyChange {
        name: name_if(&records, id, Status::Pending).await?,
        public_key: key.public_key,
    };
    let approved = records.enrol(change).await?;

    Ok(Json(KeyReply {
        private_key: key.private_key,
        certificate: Certificate::of(&approved),
    }))
}

/// Gives an active manufacturer a new key, and retires the old one.
async fn renew(
    Admin(records): Admin,
    Id(id): Id<u64>,
    JsonBody(request): JsonBody<KeyRequest>,
) -> Result<Json<KeyReply>> {
    let key = request.into_key()?;
    let change = ManufacturerKeyChange {
        name: name_if(&records, id, Status::Active).await?,
        public_key: key.public_key,
    };
    let renewed = records.rotate_key(change).await?;

    Ok(Json(KeyReply {
        private_key: key.private_key,
        certificate: Certificate::of(&renewed),
    }))
}

async fn suspend(Admin(records): Admin, Id(id): Id<u64>) -> Result<Json<ManufacturerJson>> {
    let change = SuspendManufacturerRequest {
        name: name_if(&records, id, Status::Active).await?,
        suspended: true,
    };
    Ok(reply_with(&records.set_suspended(change).await?))
}

async fn reinstate(Admin(records): Admin, Id(id): Id<u64>) -> Result<Json<ManufacturerJson>> {
    let change = SuspendManufacturerRequest {
        name: name_if(&records, id, Status::Suspended).await?,
        suspended: false,
    };
    Ok(reply_with(&records.set_suspended(change).await?))
}

async fn remove(Admin(records): Admin, Id(id): Id<u64>) -> Result<Json<ManufacturerJson>> {
    let name = find(&records, id).await?.name;
    Ok(reply_with(&records.delete_manufacturer(name).await?))
}

/// Lists a manufacturer's keys, oldest first.
async fn list_keys(Admin(records): Admin, Id(id): Id<u64>) -> Result<Json<Vec<KeyJson>>> {
    let manufacturer = find(&records, id).await?;
    Ok(Json(keys_of(&manufacturer)))
}

/// Revokes the key with this number, and lists its manufacturer's keys as they then are.
async fn revoke_key(Admin(records): Admin, Id(number): Id<u64>) -> Result<Json<Vec<KeyJson>>> {
    for manufacturer in undeleted(&records).await? {
        let mut keys = manufacturer.keys.iter();
        let Some(key) = keys.find(|key| key_number(&manufacturer, key) == number) else {
            continue;
        };

        let request = RevokeManufacturerKeyRequest {
            name: manufacturer.name.clone(),
            key_id: key.key_id.clone(),
        };
        let changed = records.revoke_key(request).await?;
        return Ok(Json(keys_of(&changed)));
    }

    Err(ApiError::not_found(format!(
        "there is no key {number}; GET /admin/api/mfr/admin/ID/keys shows a manufacturer's keys"
    )))
}

/// The manufacturers that this API shows.
pub(super) async fn undeleted(records: &Records) -> Result<Vec<Manufacturer>> {
    let mut manufacturers = records.manufacturers().await?;
    manufacturers.retain(|manufacturer| !manufacturer.deleted);
    Ok(manufacturers)
}

/// The manufacturer with this id. ais knows them by name, so this reads them all.
async fn find(records: &Records, id: u64) -> Result<Manufacturer> {
    let mut manufacturers = undeleted(records).await?.into_iter();
    let found = manufacturers.find(|manufacturer| manufacturer.id == id);
    found.ok_or_else(|| no_such_manufacturer(&id.to_string()))
}

/// The name of the manufacturer with this id. It refuses with 409 unless its status is `required`.
async fn name_if(records: &Records, id: u64, required: Status) -> Result<String> {
    let manufacturer = find(records, id).await?;
    let status = Status::of(&manufacturer);
    if status != required {
        let name = manufacturer.name;
        let reason =
            format!("the manufacturer {name} is {status}, and must be {required} for this");
        return Err(ApiError::new(StatusCode::CONFLICT, reason));
    }
    Ok(manufacturer.name)
}

fn no_such_manufacturer(id_or_name: &str) -> ApiError {
    ApiError::not_found(format!(
        "there is no manufacturer {id_or_name}; GET /admin/api/mfr/admin/list shows them all"
    ))
}

fn reply_with(manufacturer: &Manufacturer) -> Json<ManufacturerJson> {
    Json(manufacturer.into())
}

fn keys_of(manufacturer: &Manufacturer) -> Vec<KeyJson> {
    let keys = manufacturer.keys.iter();
    keys.map(|key| KeyJson::new(manufacturer, key)).collect()
}
