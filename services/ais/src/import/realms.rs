//! Imports realms, with their secrets and with the rules that stand for actrix's ACL rows.

use std::collections::HashMap;

use actrix_identity::{ActorType, MAX_REALM_RULES};
use actrix_import::{AclRow, Outcome, RealmSecret, Report, Snapshot};
use actrix_proto::{
    Message,
    mesh::{
        Realm, RealmRule,
        realm::{Admission, Status},
    },
};
use actrix_store::{Db, execute, first};
use actrix_time::UnixTime;
use anyhow::{Context, Result, bail};
use diesel::{QueryDsl, delete, insert_into};

use crate::{
    admin::realm_settings,
    failure::decode_stored,
    hashes,
    imported::{self, GONE_SO_SUSPENDED, Kind, SKIPPED_REALM_IDS},
    realms::RealmRow,
    tables::realms,
};

/// How far above actrix's realm ids those begin that the mesh chooses.
const ID_GAP: i64 = 1_000_000;

/// A realm in the store, or one that is about to be.
struct StoredRealm {
    row: RealmRow,
    settings: Realm,
}

/// The three records by which a change to one realm in actrix is noticed.
#[derive(Default, PartialEq)]
struct Records {
    settings: Vec<u8>,
    secret: Vec<u8>,
    /// An encoded `Realm` that holds only the imported rules, so that they can be found again.
    rules: Vec<u8>,
}

/// Imports every realm of the snapshot, and suspends those that actrix no longer has.
pub(super) async fn import(
    db: &mut Db,
    snapshot: &Snapshot,
    revision: i64,
    report: &mut Report,
) -> Result<()> {
    let mut earlier = earlier_records(db).await?;
    for source in snapshot.realms.values() {
        let name = source.id.to_string();
        let records = import_one(db, source, earlier.remove(&name), revision, report).await?;

        let now = snapshot.taken_at;
        imported::save_record(db, Kind::Realm, &name, &records.settings, now).await?;
        imported::save_record(db, Kind::RealmSecret, &name, &records.secret, now).await?;
        imported::save_record(db, Kind::RealmRules, &name, &records.rules, now).await?;
    }

    for (name, records) in earlier {
        // The record then says "suspended", so this is done once, and is undone if the row returns.
        let mut last_seen: Realm = decode_stored("import record", &records.settings)?;
        if last_seen.status() == Status::Suspended {
            continue;
        }
        last_seen.set_status(Status::Suspended);
        let record = last_seen.encode_to_vec();
        imported::save_record(db, Kind::Realm, &name, &record, UnixTime::EPOCH).await?;

        suspend(db, last_seen.realm_id, revision).await?;
        report.realms.count(Outcome::Changed);
        report.note(format_args!("realm {name}"), GONE_SO_SUSPENDED);
    }

    // actrix goes on making realms until it is stopped, and a trial of the mesh may make some too.
    let highest = snapshot
        .realms
        .keys()
        .next_back()
        .map_or(0, |id| i64::from(id.0));
    let last_skipped = (highest + ID_GAP).min(i64::from(u32::MAX) - ID_GAP);
    if db.counter(SKIPPED_REALM_IDS).await? == 0 {
        db.add_to_counter(SKIPPED_REALM_IDS, last_skipped).await?;
    }
    Ok(())
}

async fn earlier_records(db: &mut Db) -> Result<HashMap<String, Records>> {
    let mut secrets = imported::records(db, Kind::RealmSecret).await?;
    let mut rules = imported::records(db, Kind::RealmRules).await?;

    let mut by_realm = HashMap::new();
    for (name, settings) in imported::records(db, Kind::Realm).await? {
        let records = Records {
            settings,
            secret: secrets.remove(&name).unwrap_or_default(),
            rules: rules.remove(&name).unwrap_or_default(),
        };
        by_realm.insert(name, records);
    }
    Ok(by_realm)
}

/// Stores what has changed in one realm since the `earlier` records, and returns the new ones.
async fn import_one(
    db: &mut Db,
    source: &actrix_import::Realm,
    earlier: Option<Records>,
    revision: i64,
    report: &mut Report,
) -> Result<Records> {
    let id = source.id;
    let mut realm = match find(db, id.0).await? {
        Some(own) if earlier.is_none() => bail!(
            "actrix's realm {id} ({:?}) clashes with this store's own realm {id} ({:?}); import \
             into a store that the mesh has not used yet",
            source.name,
            own.settings.name
        ),
        Some(stored) => stored,
        None => StoredRealm::new(source),
    };

    let rules = rules_of(source, report);
    let records = Records::of(source, &rules);
    let outcome = match &earlier {
        None => Outcome::New,
        Some(earlier) if *earlier == records => Outcome::Unchanged,
        Some(_) => Outcome::Changed,
    };
    report.realms.count(outcome);

    let earlier = earlier.unwrap_or_default();
    let earlier_settings = decode_stored("import record", &earlier.settings)?;
    realm.take_settings(source, &earlier_settings, report);
    if records.secret != earlier.secret {
        realm.take_secret(source, report);
    }
    let earlier_rules = decode_stored::<Realm>("import record", &earlier.rules)?.rules;
    realm.replace_rules(&earlier_rules, rules, report);

    if outcome != Outcome::Unchanged {
        realm.save(db, revision).await?;
    }
    Ok(records)
}

impl Records {
    fn of(source: &actrix_import::Realm, rules: &[RealmRule]) -> Self {
        let settings = Realm {
            realm_id: source.id.0,
            name: source.name.clone(),
            status: status_of(source).into(),
            expires_at: source.expires_at.map_or(0, UnixTime::as_secs),
            ..Realm::default()
        };
        let only_rules = Realm {
            rules: rules.to_vec(),
            ..Realm::default()
        };

        let mut secrets = match &source.secret {
            RealmSecret::Absent => Vec::new(),
            RealmSecret::Malformed => vec![0],
            RealmSecret::Digest(digest) => digest.to_vec(),
        };
        if let Some(previous) = &source.previous_secret {
            secrets.extend(previous.digest);
            secrets.extend(previous.valid_until.as_secs().to_be_bytes());
        }

        Self {
            settings: settings.encode_to_vec(),
            secret: hashes::digest(&[&source.id.0.to_be_bytes(), &secrets]),
            rules: only_rules.encode_to_vec(),
        }
    }
}

impl StoredRealm {
    fn new(source: &actrix_import::Realm) -> Self {
        Self {
            row: RealmRow::without_secret(source.id.0),
            settings: Realm {
                realm_id: source.id.0,
                created_at: source.created_at.as_secs(),
                ..Realm::default()
            },
        }
    }

    /// Takes each setting that actrix has changed since it had the `earlier` ones.
    fn take_settings(
        &mut self,
        source: &actrix_import::Realm,
        earlier: &Realm,
        report: &mut Report,
    ) {
        let what = format!("realm {}", source.id);

        let expires_at = source.expires_at.map_or(0, UnixTime::as_secs);
        if expires_at != earlier.expires_at {
            self.settings.expires_at = expires_at;
        }

        if source.name != earlier.name || self.settings.name.is_empty() {
            let mut named = Realm {
                name: source.name.clone(),
                ..Realm::default()
            };
            if let Err(refusal) = realm_settings::check_and_normalise(&mut named) {
                report.note(
                    &what,
                    format_args!("it is named after its id ({})", refusal.message),
                );
                named.name.clone_from(&what);
            }
            self.settings.name = named.name;
        }

        if status_of(source) == earlier.status() {
            return;
        }
        if self.settings.status() == Status::Terminated {
            report.note(&what, "it has been terminated here, which is final");
        } else {
            self.settings.set_status(status_of(source));
        }
    }

    fn take_secret(&mut self, source: &actrix_import::Realm, report: &mut Report) {
        let what = format!("realm {}", source.id);
        self.row.take_secrets_of(source);

        // An admission that actrix does not have was chosen by an operator here, and is kept.
        if matches!(
            self.settings.admission(),
            Admission::Secret | Admission::Package
        ) {
            self.settings.set_admission(match source.secret {
                RealmSecret::Absent => Admission::Package,
                RealmSecret::Digest(_) | RealmSecret::Malformed => Admission::Secret,
            });
        }

        match source.secret {
            RealmSecret::Absent => {
                report.note(what, "it has no secret, so it admits only packages");
            }
            RealmSecret::Malformed => report.leave(
                format_args!("the secret of {what}"),
                "what is stored is no SHA-256 hash; `realm rotate-secret` sets a new one",
            ),
            RealmSecret::Digest(_) => {}
        }
    }

    /// Removes the rules that actrix has lost since the `earlier` ones, and adds those that it has
    /// gained. So a rule that an operator has added or removed here stays that way.
    fn replace_rules(&mut self, earlier: &[RealmRule], now: Vec<RealmRule>, report: &mut Report) {
        let rules = &mut self.settings.rules;
        rules.retain(|rule| {
            let unnumbered = RealmRule {
                rule_id: 0,
                ..rule.clone()
            };
            now.contains(&unnumbered) || !earlier.contains(&unnumbered)
        });

        for rule in now {
            if earlier.contains(&rule) {
                report.acl_rules.count(Outcome::Unchanged);
            } else if rules.len() < MAX_REALM_RULES {
                report.acl_rules.count(Outcome::New);
                rules.push(rule);
            } else {
                let what = format!(
                    "the ACL row for {} to {}",
                    rule.caller_type, rule.callee_type
                );
                let id = self.settings.realm_id;
                report.leave(
                    what,
                    format_args!("realm {id} has {MAX_REALM_RULES} rules already"),
                );
            }
        }
    }

    async fn save(mut self, db: &mut Db, revision: i64) -> Result<()> {
        realm_settings::check_and_normalise(&mut self.settings)
            .with_context(|| format!("realm {} cannot be stored", self.row.id))?;
        self.row.realm = self.settings.encode_to_vec();
        self.row.revision = revision;

        execute!(db, delete(realms::table.find(self.row.id)))?;
        execute!(db, insert_into(realms::table).values(&self.row))?;
        Ok(())
    }
}

async fn find(db: &mut Db, id: u32) -> Result<Option<StoredRealm>> {
    let Some(row) = first!(db, RealmRow, realms::table.find(i64::from(id)))? else {
        return Ok(None);
    };
    let settings = decode_stored("realm", &row.realm)?;
    Ok(Some(StoredRealm { row, settings }))
}

async fn suspend(db: &mut Db, id: u32, revision: i64) -> Result<()> {
    if let Some(mut realm) = find(db, id).await?
        && realm.settings.status() == Status::Normal
    {
        realm.settings.set_status(Status::Suspended);
        realm.save(db, revision).await?;
    }
    Ok(())
}

fn status_of(source: &actrix_import::Realm) -> Status {
    if source.is_active {
        Status::Normal
    } else {
        Status::Suspended
    }
}

/// The realm's ACL rows as rules. In actrix a type's rows hold for an instance that registers with
/// no ACL, and are replaced by one that has an ACL, so the rules count only for the former.
fn rules_of(source: &actrix_import::Realm, report: &mut Report) -> Vec<RealmRule> {
    let mut rules = Vec::new();
    for row in &source.acl_rows {
        let AclRow {
            callee_type,
            caller_type,
            ..
        } = row;
        if looks_like_pattern(callee_type) || looks_like_pattern(caller_type) {
            let what = format!("the ACL row for {caller_type} to {callee_type}");
            report.leave(
                what,
                "`*` is an ordinary version in actrix, and would match all here",
            );
            continue;
        }
        if rules.len() == MAX_REALM_RULES {
            let what = format!("the ACL row for {caller_type} to {callee_type}");
            report.leave(
                what,
                format_args!("a realm has at most {MAX_REALM_RULES} rules"),
            );
            continue;
        }

        rules.push(RealmRule {
            allow: row.allow,
            caller_type: caller_type.to_string(),
            caller_realm_id: Some(row.caller_realm.0),
            callee_type: callee_type.to_string(),
            only_without_acl: true,
            rule_id: 0,
        });
    }
    rules
}

fn looks_like_pattern(actor_type: &ActorType) -> bool {
    actor_type.as_str().contains('*')
}
