use actrix_capability::Did;
use actrix_identity::{RealmId, Refusal};
use actrix_proto::{
    Message,
    mesh::{
        CreateRealmRequest, ListRealmsRequest, Realm, RealmList, RealmWithSecret,
        RotateRealmSecretRequest, UpdateRealmRequest,
        realm::{Admission, Status},
    },
};
use actrix_store::{Db, Store, execute, first};
use diesel::{QueryDsl, dsl::max, insert_into, update};

use super::{Author, PAGE};
use crate::{
    Ais,
    capabilities::{end_admissions, root_link},
    failure::{Failure, Result, stored},
    hashes,
    realms::RealmRow,
    tables::realms,
};

const MAX_NAME_BYTES: usize = 128;
const MAX_SECRET_BYTES: usize = 512;
const MAX_ROOTS: usize = 32;

/// The operator's secret, or a random one. Clients send it in a header, trimmed.
fn secret(chosen: Option<String>) -> Result<String, Refusal> {
    let secret = chosen.map_or_else(actrix_host::random_secret, |chosen| {
        chosen.trim().to_owned()
    });
    if secret.is_empty()
        || secret.len() > MAX_SECRET_BYTES
        || !secret
            .bytes()
            .all(|byte| byte.is_ascii_graphic() || byte == b' ')
    {
        return Err(Refusal::invalid(
            "secret",
            "it must be 1 to 512 printable ASCII characters",
        ));
    }
    Ok(secret)
}

fn check(realm: &mut Realm) -> Result<(), Refusal> {
    if realm.name.is_empty()
        || realm.name.len() > MAX_NAME_BYTES
        || realm.name.contains(char::is_control)
    {
        return Err(Refusal::invalid(
            "name",
            "it must be 1 to 128 bytes without control characters",
        ));
    }
    Status::try_from(realm.status).map_err(|error| Refusal::invalid("status", error))?;
    Admission::try_from(realm.admission).map_err(|error| Refusal::invalid("admission", error))?;
    for root in &mut realm.root_dids {
        *root = root
            .parse::<Did>()
            .map_err(|error| Refusal::invalid("root", error))?
            .to_string();
    }
    realm.root_dids.sort();
    realm.root_dids.dedup();
    if realm.root_dids.len() > MAX_ROOTS {
        return Err(Refusal::invalid(
            "root",
            format_args!("a realm names at most {MAX_ROOTS}"),
        ));
    }
    Ok(())
}

async fn create(store: &Store, by: Author, request: CreateRealmRequest) -> Result<RealmWithSecret> {
    let secret = secret(request.secret)?;
    let mut db = store.begin().await?;
    let revision = db.next_revision().await?;
    let realm_id = match request.realm_id {
        Some(id) => Some(id),
        None => u32::try_from(
            first!(db, Option<i64>, realms::table.select(max(realms::id)))?
                .flatten()
                .unwrap_or(0)
                + 1,
        )
        .ok(),
    };
    let mut realm = Realm {
        realm_id: realm_id
            .filter(|id| *id != 0)
            .ok_or_else(|| Refusal::invalid("realm_id", "choose one from 1 to 4294967295"))?,
        name: request.name,
        status: Status::Normal.into(),
        admission: request.admission,
        expires_at: request.expires_at,
        allow_by_default: request.allow_by_default,
        created_at: by.now,
        root_dids: request.root_dids,
    };
    check(&mut realm)?;
    let (id, encoded) = (realm.realm_id.into(), realm.encode_to_vec());
    let row = RealmRow {
        id,
        realm: encoded,
        secret: hashes::salted(&secret),
        revision,
        ..RealmRow::default()
    };
    if execute!(
        db,
        insert_into(realms::table)
            .values(&row)
            .on_conflict_do_nothing()
    )? == 0
    {
        return Err(Refusal::new(409, format!("realm {id} already exists")).into());
    }
    by.log(
        &mut db,
        "create realm",
        format!("realm {id} ({})", realm.name),
    )
    .await?;
    store.publish(db).await?;
    Ok(RealmWithSecret {
        realm: Some(realm),
        secret,
    })
}

pub(crate) async fn create_first_realm(store: &Store, secret: &str, now: u64) -> Result<()> {
    let request = CreateRealmRequest {
        name: "default".into(),
        realm_id: Some(1),
        secret: Some(secret.into()),
        ..Default::default()
    };
    match create(
        store,
        Author {
            name: "first start".into(),
            now,
        },
        request,
    )
    .await
    {
        Err(Failure::Refused(Refusal { code: 409, .. })) => Ok(()),
        outcome => outcome.map(drop),
    }
}

impl Ais {
    /// A transaction in which the realm may be changed; the row has its new revision.
    async fn edit_realm(&self, id: u32) -> Result<(Db, RealmRow, Realm)> {
        let mut db = self.store.begin().await?;
        let revision = db.next_revision().await?;
        let row = first!(db, RealmRow, realms::table.find(i64::from(id)))?;
        let row = row.ok_or_else(|| {
            Refusal::not_found(format!(
                "realm {id} does not exist; `actrix-mesh realm list` shows those that do"
            ))
        })?;
        let realm: Realm = stored("realm", &row.realm)?;
        if realm.status() == Status::Terminated {
            return Err(
                Refusal::new(422, format!("realm {id} is terminated, which is final")).into(),
            );
        }
        Ok((db, RealmRow { revision, ..row }, realm))
    }

    async fn save_realm(&self, mut db: Db, row: &RealmRow) -> Result<()> {
        execute!(db, update(realms::table.find(row.id)).set(row))?;
        self.store.publish(db).await?;
        self.realms.catch_up().await
    }

    pub(super) async fn admin_create_realm(
        &self,
        by: Author,
        request: CreateRealmRequest,
    ) -> Result<RealmWithSecret> {
        create(&self.store, by, request).await
    }

    pub(super) async fn admin_list_realms(
        &self,
        _: Author,
        request: ListRealmsRequest,
    ) -> Result<RealmList> {
        self.realms.catch_up().await?;
        Ok(RealmList {
            realms: self
                .realms
                .view()
                .realms(request.after_id)
                .take(PAGE)
                .cloned()
                .collect(),
        })
    }

    pub(super) async fn admin_update_realm(
        &self,
        by: Author,
        request: UpdateRealmRequest,
    ) -> Result<Realm> {
        let (mut db, mut row, old) = self.edit_realm(request.realm_id).await?;
        if let Some(unknown) = request
            .remove_root_dids
            .iter()
            .find(|root| !old.root_dids.contains(root))
        {
            return Err(Refusal::not_found(format!(
                "{unknown:?} is not a root of realm {}",
                old.realm_id
            ))
            .into());
        }
        let kept = old
            .root_dids
            .iter()
            .filter(|root| !request.remove_root_dids.contains(root));
        let mut realm = Realm {
            status: request.status.unwrap_or(old.status),
            admission: request.admission.unwrap_or(old.admission),
            expires_at: request.expires_at.unwrap_or(old.expires_at),
            allow_by_default: request.allow_by_default.unwrap_or(old.allow_by_default),
            root_dids: kept.chain(&request.add_root_dids).cloned().collect(),
            ..old.clone()
        };
        check(&mut realm)?;
        for root in &request.remove_root_dids {
            end_admissions(
                &mut db,
                &root_link(RealmId(realm.realm_id), root),
                row.revision,
            )
            .await?;
        }
        let action = match request.status.map(|_| realm.status()) {
            Some(Status::Normal) => "resume realm",
            Some(Status::Suspended) => "suspend realm",
            Some(Status::Terminated) => "terminate realm",
            None => "update realm",
        };
        let changes = [
            request
                .admission
                .map(|_| format!(", admission {:?}", realm.admission())),
            request.expires_at.map(|at| format!(", expiry {at}")),
            request
                .allow_by_default
                .map(|allow| format!(", allow by default {allow}")),
            (realm.root_dids != old.root_dids)
                .then(|| format!(", roots [{}]", realm.root_dids.join(" "))),
        ];
        by.log(
            &mut db,
            action,
            format!(
                "realm {}{}",
                row.id,
                changes.into_iter().flatten().collect::<String>()
            ),
        )
        .await?;
        row.realm = realm.encode_to_vec();
        self.save_realm(db, &row).await.map(|()| realm)
    }

    pub(super) async fn admin_rotate_secret(
        &self,
        by: Author,
        request: RotateRealmSecretRequest,
    ) -> Result<RealmWithSecret> {
        let secret = secret(request.secret)?;
        let (mut db, mut row, realm) = self.edit_realm(request.realm_id).await?;
        row.previous_secret = std::mem::replace(&mut row.secret, hashes::salted(&secret));
        row.previous_until =
            i64::try_from(by.now.saturating_add(request.overlap)).unwrap_or(i64::MAX);
        by.log(&mut db, "rotate realm secret", format!("realm {}", row.id))
            .await?;
        self.save_realm(db, &row).await.map(|()| RealmWithSecret {
            realm: Some(realm),
            secret,
        })
    }
}
