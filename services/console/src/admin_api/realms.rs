//! The routes under `/realms`. A realm that is not enabled is suspended, and a deleted one is
//! terminated.

use actrix_operator::{Admission, DEFAULT_OVERLAP, Records};
use actrix_proto::mesh::{CreateRealmRequest, Realm, UpdateRealmRequest, realm::Status};
use actrix_time::UnixTime;
use axum::{
    Json,
    http::StatusCode,
    routing::{get, post},
};
use serde::{Deserialize, Serialize};

use super::{
    error::{ApiError, Result},
    request::{Admin, Id, JsonBody, Routes},
};

/// What the caller is told when it has rotated a secret that the realm does not ask for.
const UNUSED_SECRET_NOTE: &str = "this realm does not admit actors by its secret; \
    `actrix-mesh realm update ID --admission secret` makes it do so";

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/realms", get(list).post(create))
        .route("/realms/{id}", get(show).put(update).delete(delete))
        .route("/realms/{id}/secret/rotate", post(rotate_secret))
}

#[derive(Deserialize)]
struct NewRealm {
    name: String,
    /// A realm is enabled unless this says otherwise.
    enabled: Option<bool>,
    /// If this is absent or 0, the realm never expires.
    expires_at: Option<u64>,
}

/// What is absent stays as it is.
#[derive(Deserialize)]
struct RealmChanges {
    name: Option<String>,
    enabled: Option<bool>,
    expires_at: Option<u64>,
}

/// A realm in actrix's terms.
#[derive(Serialize)]
struct RealmJson {
    realm_id: u32,
    name: String,
    enabled: bool,
    status: RealmStatus,
    /// 0 means never.
    expires_at: u64,
    created_at: u64,
}

/// actrix's words for whether a realm is in use.
#[derive(Serialize)]
enum RealmStatus {
    Active,
    Suspended,
    /// Only the answer to a deletion shows this.
    Inactive,
}

impl From<Realm> for RealmJson {
    fn from(realm: Realm) -> Self {
        let status = match realm.status() {
            Status::Normal => RealmStatus::Active,
            Status::Suspended => RealmStatus::Suspended,
            Status::Terminated => RealmStatus::Inactive,
        };
        Self {
            realm_id: realm.realm_id,
            enabled: realm.status() == Status::Normal,
            name: realm.name,
            status,
            expires_at: realm.expires_at,
            created_at: realm.created_at,
        }
    }
}

#[derive(Serialize)]
struct RealmList {
    realms: Vec<RealmJson>,
}

#[derive(Serialize)]
struct RealmReply {
    realm: RealmJson,
    /// The secret is shown only when the realm has just been made.
    #[serde(skip_serializing_if = "Option::is_none")]
    realm_secret: Option<String>,
}

impl From<Realm> for RealmReply {
    fn from(realm: Realm) -> Self {
        Self {
            realm: realm.into(),
            realm_secret: None,
        }
    }
}

#[derive(Serialize)]
struct RotationReply {
    realm_id: u32,
    realm_secret: Option<String>,
    /// The old secret is accepted until this time, which is `grace_seconds` away.
    previous_valid_until: UnixTime,
    grace_seconds: u64,
    /// Something that the operator must still do by hand.
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<&'static str>,
}

async fn list(Admin(records): Admin) -> Result<Json<RealmList>> {
    let mut realms = records.realms().await?;
    realms.retain(|realm| realm.status() != Status::Terminated);
    Ok(Json(RealmList {
        realms: realms.into_iter().map(RealmJson::from).collect(),
    }))
}

async fn create(
    Admin(records): Admin,
    JsonBody(new): JsonBody<NewRealm>,
) -> Result<(StatusCode, Json<RealmReply>)> {
    let settings = CreateRealmRequest {
        name: new.name,
        expires_at: new.expires_at.unwrap_or_default(),
        ..CreateRealmRequest::default()
    };
    let created = records.create_realm(settings).await?;

    // Nobody can join before the realm is suspended, because nobody has seen its secret yet.
    let mut realm = created.realm.unwrap_or_default();
    if new.enabled == Some(false) {
        realm = set_status(&records, realm.realm_id, Status::Suspended).await?;
    }

    let reply = RealmReply {
        realm: realm.into(),
        realm_secret: Some(created.secret),
    };
    Ok((StatusCode::CREATED, Json(reply)))
}

async fn show(Admin(records): Admin, Id(realm_id): Id<u32>) -> Result<Json<RealmReply>> {
    let realm = find(&records, realm_id).await?;
    Ok(Json(realm.into()))
}

async fn update(
    Admin(records): Admin,
    Id(realm_id): Id<u32>,
    JsonBody(changes): JsonBody<RealmChanges>,
) -> Result<Json<RealmReply>> {
    let old = find(&records, realm_id).await?;
    let status = match changes.enabled {
        Some(true) if old.status() != Status::Normal => Some(Status::Normal),
        Some(false) if old.status() != Status::Suspended => Some(Status::Suspended),
        _ => None,
    };

    let request = UpdateRealmRequest {
        realm_id,
        name: changes.name,
        status: status.map(i32::from),
        expires_at: changes.expires_at,
        ..UpdateRealmRequest::default()
    };
    let realm = records.update_realm(request).await?;
    Ok(Json(realm.into()))
}

async fn delete(Admin(records): Admin, Id(realm_id): Id<u32>) -> Result<Json<RealmReply>> {
    find(&records, realm_id).await?;
    let realm = set_status(&records, realm_id, Status::Terminated).await?;
    Ok(Json(realm.into()))
}

async fn rotate_secret(
    Admin(records): Admin,
    Id(realm_id): Id<u32>,
) -> Result<Json<RotationReply>> {
    find(&records, realm_id).await?;
    let rotated = records.rotate_realm_secret(realm_id).await?;
    let note = match rotated.admission {
        Admission::Secret => rotated.note,
        _ => Some(UNUSED_SECRET_NOTE),
    };

    Ok(Json(RotationReply {
        realm_id,
        realm_secret: rotated.realm_secret,
        previous_valid_until: records.now() + DEFAULT_OVERLAP,
        grace_seconds: DEFAULT_OVERLAP.as_secs(),
        note,
    }))
}

/// The realm with this id. One that is terminated counts as missing.
async fn find(records: &Records, realm_id: u32) -> Result<Realm> {
    let realm = records.realm(realm_id).await?;
    if realm.status() == Status::Terminated {
        let reason = format!("realm {realm_id} has been deleted, which is final");
        return Err(ApiError::not_found(reason));
    }
    Ok(realm)
}

async fn set_status(records: &Records, realm_id: u32, status: Status) -> Result<Realm> {
    let request = UpdateRealmRequest {
        realm_id,
        status: Some(status.into()),
        ..UpdateRealmRequest::default()
    };
    Ok(records.update_realm(request).await?)
}
