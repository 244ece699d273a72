//! The operator's commands on realms.

use std::time::Duration;

use actrix_identity::{RealmId, Refusal, take_page};
use actrix_proto::{
    Message,
    mesh::{
        AddRealmRuleRequest, CreateRealmRequest, ListRealmsRequest, Realm, RealmList, RealmRule,
        RealmWithSecret, RemoveRealmRuleRequest, RotateRealmSecretRequest, UpdateRealmRequest,
        realm::Status,
    },
};
use actrix_store::{Db, Store, execute, first};
use actrix_time::UnixTime;
use diesel::{QueryDsl, dsl::max, insert_into, update};

use super::{
    audit::{self, Author},
    paging::MAX_PAGE_ENTRIES,
    realm_settings,
};
use crate::{
    admission::{TrustId, revoke_actors_relying_on},
    failure::{Failure, Result, decode_stored},
    imported::SKIPPED_REALM_IDS,
    realms::{RealmCache, RealmRow},
    tables::realms,
};

/// The HTTP status of the refusal to create a realm whose id is taken.
const CONFLICT: u16 = 409;

/// Creates, lists and changes realms.
pub(crate) struct RealmAdmin {
    store: Store,
    cache: RealmCache,
}

/// An open transaction in which one realm is changed. Dropping it discards the change.
struct RealmEdit {
    db: Db,
    /// The row to be written, which already has the transaction's revision.
    row: RealmRow,
    /// The realm's settings before the change.
    original: Realm,
}

impl RealmAdmin {
    pub(super) fn new(store: Store, cache: RealmCache) -> Self {
        Self { store, cache }
    }

    /// Creates a realm. Only this reply shows its secret, since only a hash of that is stored.
    pub(crate) async fn create(
        &self,
        author: &Author,
        request: CreateRealmRequest,
    ) -> Result<RealmWithSecret> {
        create_realm(&self.store, author, request).await
    }

    /// One page of the realms, in the order of their ids.
    pub(crate) async fn list(&self, request: ListRealmsRequest) -> Result<RealmList> {
        self.cache.refresh().await?;

        let view = self.cache.view();
        let later_realms = view.realms_after(RealmId(request.after_id));
        let mut later_realms = later_realms.cloned().peekable();
        let max_entries = MAX_PAGE_ENTRIES as usize;
        Ok(RealmList {
            realms: take_page(&mut later_realms, max_entries, Realm::encoded_len),
        })
    }

    /// One realm, whatever its status.
    pub(crate) async fn get(&self, id: u32) -> Result<Realm> {
        self.cache.refresh().await?;

        match self.cache.view().realm(RealmId(id)) {
            Some(realm) => Ok(realm.clone()),
            None => Err(no_such_realm(id).into()),
        }
    }

    /// Changes the settings that the request has. Removing a root revokes the actors it admitted.
    pub(crate) async fn update(
        &self,
        author: &Author,
        request: UpdateRealmRequest,
    ) -> Result<Realm> {
        let mut edit = self.begin_edit(request.realm_id).await?;
        let realm = realm_settings::apply_update(&edit.original, &request)?;
        edit.row.realm = realm.encode_to_vec();

        for root in &request.remove_root_dids {
            let trust_id = TrustId::of_root(RealmId(realm.realm_id), root);
            revoke_actors_relying_on(&mut edit.db, &trust_id, edit.row.revision).await?;
        }

        let action = realm_settings::audit_action(&request, &realm);
        let subject = realm_settings::audit_subject(&request, &edit.original, &realm);
        audit::record(&mut edit.db, author, action, &subject).await?;

        self.commit_edit(edit).await?;
        Ok(realm)
    }

    /// Gives a realm a new secret. The old one still admits for the overlap that the request gives.
    pub(crate) async fn rotate_secret(
        &self,
        author: &Author,
        request: RotateRealmSecretRequest,
    ) -> Result<RealmWithSecret> {
        let secret = realm_settings::choose_secret(request.secret.as_deref())?;
        let overlap = Duration::from_secs(request.overlap);

        let mut edit = self.begin_edit(request.realm_id).await?;
        edit.row.rotate_secret(&secret, author.now + overlap);
        let realm = edit.original.clone();

        let subject = format!("realm {}", request.realm_id);
        audit::record(&mut edit.db, author, "rotate realm secret", &subject).await?;

        self.commit_edit(edit).await?;
        Ok(RealmWithSecret {
            realm: Some(realm),
            secret,
        })
    }

    /// Adds a rule and returns it with its id. A rule that the realm has already is only returned.
    pub(crate) async fn add_rule(
        &self,
        author: &Author,
        request: AddRealmRuleRequest,
    ) -> Result<RealmRule> {
        let mut rule = request.rule.unwrap_or_default();
        let mut edit = self.begin_edit(request.realm_id).await?;
        if let Some(existing) = realm_settings::find_same_rule(&edit.original, &rule) {
            return Ok(existing.clone());
        }

        let mut realm = edit.original.clone();
        rule.rule_id = 0;
        realm.rules.push(rule.clone());
        realm_settings::check_and_normalise(&mut realm)?;
        rule.rule_id = realm.last_rule_id;
        edit.row.realm = realm.encode_to_vec();

        let subject = realm_settings::audit_subject_of_rule(realm.realm_id, &rule);
        audit::record(&mut edit.db, author, "add realm rule", &subject).await?;

        self.commit_edit(edit).await?;
        Ok(rule)
    }

    /// Removes a rule, and returns it.
    pub(crate) async fn remove_rule(
        &self,
        author: &Author,
        request: RemoveRealmRuleRequest,
    ) -> Result<RealmRule> {
        let RemoveRealmRuleRequest { realm_id, rule_id } = request;
        let mut edit = self.begin_edit(realm_id).await?;

        let mut realm = edit.original.clone();
        let Some(index) = realm.rules.iter().position(|rule| rule.rule_id == rule_id) else {
            let problem = format!(
                "realm {realm_id} has no rule {rule_id}; \
                 `actrix-mesh realm acl list {realm_id}` shows its rules"
            );
            return Err(Refusal::not_found(problem).into());
        };
        let rule = realm.rules.remove(index);
        edit.row.realm = realm.encode_to_vec();

        let subject = realm_settings::audit_subject_of_rule(realm_id, &rule);
        audit::record(&mut edit.db, author, "remove realm rule", &subject).await?;

        self.commit_edit(edit).await?;
        Ok(rule)
    }

    /// Starts a change to a realm, which must exist and not be terminated.
    async fn begin_edit(&self, id: u32) -> Result<RealmEdit> {
        let mut db = self.store.begin().await?;
        let revision = db.next_revision().await?;

        let Some(mut row) = first!(db, RealmRow, realms::table.find(i64::from(id)))? else {
            return Err(no_such_realm(id).into());
        };
        let original: Realm = decode_stored("realm", &row.realm)?;
        if original.status() == Status::Terminated {
            let problem = format!("realm {id} is terminated, which is final");
            return Err(Refusal::new(422, problem).into());
        }

        row.revision = revision;
        Ok(RealmEdit { db, row, original })
    }

    /// Stores the changed realm. When this returns, this replica already admits by the change.
    async fn commit_edit(&self, edit: RealmEdit) -> Result<()> {
        let RealmEdit { mut db, row, .. } = edit;
        execute!(db, update(realms::table.find(row.id)).set(&row))?;
        self.store.publish(db).await?;
        self.cache.refresh().await
    }
}

fn no_such_realm(id: u32) -> Refusal {
    let problem =
        format!("realm {id} does not exist; `actrix-mesh realm list` shows those that do");
    Refusal::not_found(problem)
}

/// Creates realm 1, named "default", with this secret. It does nothing if realm 1 exists.
pub(crate) async fn create_first_realm(store: &Store, secret: &str, now: UnixTime) -> Result<()> {
    let request = CreateRealmRequest {
        name: "default".into(),
        realm_id: Some(1),
        secret: Some(secret.into()),
        ..CreateRealmRequest::default()
    };

    match create_realm(store, &Author::first_start(now), request).await {
        Ok(_) | Err(Failure::Refused(Refusal { code: CONFLICT, .. })) => Ok(()),
        Err(failure) => Err(failure),
    }
}

/// Checks and stores a new realm, together with its entry in the audit log.
async fn create_realm(
    store: &Store,
    author: &Author,
    request: CreateRealmRequest,
) -> Result<RealmWithSecret> {
    let secret = realm_settings::choose_secret(request.secret.as_deref())?;
    let mut db = store.begin().await?;
    let revision = db.next_revision().await?;
    let id = choose_id(&mut db, request.realm_id).await?;

    let mut realm = Realm {
        realm_id: id,
        name: request.name,
        status: Status::Normal.into(),
        admission: request.admission,
        expires_at: request.expires_at,
        allow_by_default: request.allow_by_default,
        created_at: author.now.as_secs(),
        root_dids: request.root_dids,
        ..Realm::default()
    };
    realm_settings::check_and_normalise(&mut realm)?;

    let row = RealmRow::new(id, realm.encode_to_vec(), &secret, revision);
    let insert = insert_into(realms::table)
        .values(&row)
        .on_conflict_do_nothing();
    let inserted = execute!(db, insert)?;
    if inserted == 0 {
        return Err(Refusal::new(CONFLICT, format!("realm {id} already exists")).into());
    }

    let subject = format!("realm {id} ({})", realm.name);
    audit::record(&mut db, author, "create realm", &subject).await?;
    store.publish(db).await?;
    Ok(RealmWithSecret {
        realm: Some(realm),
        secret,
    })
}

/// The id of a new realm: the one that was requested, or else the one after the highest in use.
async fn choose_id(db: &mut Db, requested: Option<u32>) -> Result<u32> {
    let candidate = match requested {
        Some(id) => i64::from(id),
        None => {
            let query = realms::table.select(max(realms::id));
            let highest = first!(db, Option<i64>, query)?.flatten();
            let skipped = db.counter(SKIPPED_REALM_IDS).await?;
            highest.unwrap_or(0).max(skipped) + 1
        }
    };

    match u32::try_from(candidate) {
        Ok(id) if id != 0 => Ok(id),
        _ => Err(Refusal::invalid("realm_id", "choose one from 1 to 4294967295").into()),
    }
}
