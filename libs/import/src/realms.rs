//! actrix's realms, with the hashes of their secrets and their ACL rows.

use std::collections::BTreeMap;

use actrix_host::FileError;
use actrix_identity::{ActorType, Generation, RealmId};
use actrix_time::UnixTime;
use serde::Deserialize;

use crate::{
    Report,
    database::{Database, LooseTime, Row},
};

/// One of actrix's realms.
pub struct Realm {
    pub id: RealmId,
    pub name: String,
    /// This is false if the realm is disabled, inactive or suspended.
    pub is_active: bool,
    pub expires_at: Option<UnixTime>,
    pub created_at: UnixTime,
    pub secret: RealmSecret,
    pub previous_secret: Option<PreviousSecret>,
    /// The rows that are in force, sorted by callee. Each pair of caller and callee has one.
    pub acl_rows: Vec<AclRow>,
}

/// What actrix knows of a realm's secret.
#[derive(Debug)]
pub enum RealmSecret {
    /// The realm has none, and so admits only packages.
    Absent,
    /// The SHA-256 digest of the secret's text.
    Digest([u8; 32]),
    /// What is stored is no digest, so no secret matches it.
    Malformed,
}

/// The secret that a realm had before its last rotation.
#[derive(Debug)]
pub struct PreviousSecret {
    /// The SHA-256 digest of the secret's text.
    pub digest: [u8; 32],
    /// The last second at which it admits.
    pub valid_until: UnixTime,
}

/// Whether the callers of one type and realm may reach every instance of one type.
pub struct AclRow {
    pub callee_type: ActorType,
    pub caller_type: ActorType,
    pub caller_realm: RealmId,
    pub allow: bool,
}

impl Realm {
    /// The ACL rows that say who may reach the actors of this type.
    pub fn acl_of(&self, callee_type: &ActorType) -> &[AclRow] {
        let wanted = callee_type.as_str();
        let rows = &self.acl_rows;
        let start = rows.partition_point(|row| row.callee_type.as_str() < wanted);
        let end = rows.partition_point(|row| row.callee_type.as_str() <= wanted);
        &rows[start..end]
    }
}

#[derive(Deserialize)]
pub(crate) struct RealmRow {
    id: i64,
    name: Option<String>,
    status: Option<String>,
    enabled: Option<i64>,
    expires_at: Option<i64>,
    #[serde(default)]
    created_at: LooseTime,
    secret_current: Option<String>,
    secret_previous_hash: Option<String>,
    secret_previous_valid_until: Option<i64>,
}

impl Row for RealmRow {
    const TABLE: &str = "realm";
}

#[derive(Deserialize)]
struct StoredAclRow {
    realm_id: u32,
    source_realm_id: Option<u32>,
    from_type: String,
    to_type: String,
    /// Anything but a number other than 0 denies, so that a damaged row admits nobody.
    access: serde_json::Value,
}

impl Row for StoredAclRow {
    const TABLE: &str = "actoracl";
}

/// What an ACL row is about. Of the rows that share this, the newest is in force.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct AclSubject {
    realm: RealmId,
    callee_type: String,
    caller_type: String,
    caller_realm: RealmId,
}

/// Reads every realm, with its ACL rows.
pub(crate) fn read(
    database: &mut Database,
    report: &mut Report,
) -> Result<BTreeMap<RealmId, Realm>, FileError> {
    let mut realms = BTreeMap::new();
    database.read(report, |row: RealmRow| {
        let realm = row.into_realm()?;
        realms.insert(realm.id, realm);
        Ok(())
    })?;

    let mut rows_in_force = BTreeMap::new();
    database.read(report, |stored: StoredAclRow| {
        let realm = RealmId(stored.realm_id);
        if !realms.contains_key(&realm) {
            return Err(format!("there is no realm {realm}"));
        }
        let row = stored.to_acl_row()?;
        let subject = AclSubject {
            realm,
            callee_type: row.callee_type.to_string(),
            caller_type: row.caller_type.to_string(),
            caller_realm: row.caller_realm,
        };
        rows_in_force.insert(subject, row);
        Ok(())
    })?;

    for (subject, row) in rows_in_force {
        if let Some(realm) = realms.get_mut(&subject.realm) {
            realm.acl_rows.push(row);
        }
    }
    Ok(realms)
}

impl RealmRow {
    fn into_realm(self) -> Result<Realm, String> {
        let id = match u32::try_from(self.id) {
            Ok(id) if id != 0 => RealmId(id),
            _ => return Err("a realm's id must be from 1 to 4294967295".to_owned()),
        };

        // actrix reads any other status as active.
        let is_switched_off = matches!(self.status.as_deref(), Some("Inactive" | "Suspended"));
        let is_enabled = self.enabled != Some(0);

        let secret = match self.secret_current.as_deref().map(str::trim) {
            None | Some("") => RealmSecret::Absent,
            Some(text) => parse_digest(text).map_or(RealmSecret::Malformed, RealmSecret::Digest),
        };
        let expires_at = self.expires_at.filter(|seconds| *seconds != 0);

        Ok(Realm {
            id,
            is_active: is_enabled && !is_switched_off,
            expires_at: expires_at.map(|seconds| UnixTime::from_i64(seconds.max(1))),
            created_at: self.created_at.or_epoch(),
            secret,
            previous_secret: self.previous_secret(),
            name: self.name.unwrap_or_default(),
            acl_rows: Vec::new(),
        })
    }

    fn previous_secret(&self) -> Option<PreviousSecret> {
        Some(PreviousSecret {
            digest: parse_digest(self.secret_previous_hash.as_deref()?)?,
            valid_until: UnixTime::from_i64(self.secret_previous_valid_until?),
        })
    }
}

impl StoredAclRow {
    fn to_acl_row(&self) -> Result<AclRow, String> {
        let Some(caller_realm) = self.source_realm_id else {
            return Err("it names no source realm, so it matches nobody in actrix".to_owned());
        };
        Ok(AclRow {
            callee_type: parse_signed_type(&self.to_type)?,
            caller_type: parse_signed_type(&self.from_type)?,
            caller_realm: RealmId(caller_realm),
            allow: self.access.as_i64().is_some_and(|access| access != 0),
        })
    }
}

/// Reads a type of the form `manufacturer:name:version`, which is the only one that actrix has.
pub(crate) fn parse_signed_type(text: &str) -> Result<ActorType, String> {
    match text.parse::<ActorType>() {
        Ok(actor_type) if actor_type.generation() == Generation::Signed => Ok(actor_type),
        Ok(_) => Err(format!("the type {text:?} has no version")),
        Err(error) => Err(format!("the type {text:?} is not valid: {error}")),
    }
}

/// Reads a SHA-256 digest from hexadecimal text.
pub(crate) fn parse_digest(text: &str) -> Option<[u8; 32]> {
    hex::decode(text).ok()?.try_into().ok()
}
