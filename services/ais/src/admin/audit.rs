//! The audit log, which records who changed what, and when.

use actrix_proto::mesh::{AuditEntry, AuditList, ListAuditRequest, SecretChange};
use actrix_store::{Db, Location, Store, execute, load};
use actrix_time::UnixTime;
use diesel::{ExpressionMethods, Insertable, QueryDsl, Queryable, insert_into};

use super::paging::MAX_PAGE_ENTRIES;
use crate::{
    failure::Result,
    tables::{SCHEMA, audit},
};

/// The most characters that the log keeps of a name that the caller supplies.
const MAX_NAME_CHARS: usize = 128;
/// The size of a page when the request gives none.
const DEFAULT_PAGE_ENTRIES: u32 = 100;

/// Who is making a change, and when.
pub(crate) struct Author {
    /// The text that the log shows as the operator.
    name: String,
    pub(super) now: UnixTime,
}

impl Author {
    /// An operator, who is logged as `claimed_name (verified_by)`.
    ///
    /// The name is only the operator's own claim. `verified_by` is what has been verified, such as the
    /// key that the call was made with.
    pub(crate) fn operator(claimed_name: &str, verified_by: &str, now: UnixTime) -> Self {
        let name = if claimed_name.is_empty() {
            format!("unnamed ({verified_by})")
        } else {
            format!("{} ({verified_by})", sanitise(claimed_name))
        };
        Self { name, now }
    }

    /// ais itself, when it creates the first realm.
    pub(super) fn first_start(now: UnixTime) -> Self {
        Self {
            name: "first start".into(),
            now,
        }
    }
}

/// One entry of the log, as the database holds it.
#[derive(Queryable, Insertable)]
#[diesel(table_name = audit)]
struct AuditRow {
    id: i64,
    at: i64,
    operator: String,
    /// What was done, such as "create realm".
    action: String,
    /// What it was done to.
    subject: String,
}

impl From<AuditRow> for AuditEntry {
    fn from(row: AuditRow) -> Self {
        Self {
            entry_id: row.id as u64,
            at: row.at as u64,
            operator: row.operator,
            action: row.action,
            subject: row.subject,
        }
    }
}

/// Reads the audit log, and records the changes that are made outside the database.
pub(crate) struct AuditLog {
    store: Store,
}

impl AuditLog {
    pub(crate) fn new(store: Store) -> Self {
        Self { store }
    }

    /// One page of the log, newest first.
    pub(crate) async fn list(&self, request: ListAuditRequest) -> Result<AuditList> {
        let before_id = match i64::try_from(request.before_id) {
            Ok(0) | Err(_) => i64::MAX,
            Ok(id) => id,
        };
        let limit = match request.limit {
            0 => DEFAULT_PAGE_ENTRIES,
            limit => limit.min(MAX_PAGE_ENTRIES),
        };
        let page = audit::table
            .filter(audit::id.lt(before_id))
            .order(audit::id.desc())
            .limit(limit.into());

        let mut db = self.store.read().await?;
        let rows = load!(db, AuditRow, page)?;
        Ok(AuditList {
            entries: rows.into_iter().map(AuditEntry::from).collect(),
        })
    }

    /// Records that an operator has rotated or retired a secret. The command line edits the file
    /// itself, and reports it here.
    pub(crate) async fn record_secret_change(
        &self,
        author: &Author,
        change: SecretChange,
    ) -> Result<SecretChange> {
        let action = if change.retired {
            "retire secret"
        } else {
            "rotate secret"
        };
        self.record_external(author, action, &sanitise(&change.name))
            .await?;
        Ok(change)
    }

    /// Records a change that is made outside the database, and so has no transaction to share.
    pub(super) async fn record_external(
        &self,
        author: &Author,
        action: &str,
        subject: &str,
    ) -> Result<()> {
        let mut db = self.store.begin().await?;
        record(&mut db, author, action, subject).await?;
        db.commit().await?;
        Ok(())
    }
}

/// Adds an entry to the audit log in `db`, the transaction that makes the change.
pub(crate) async fn record(
    db: &mut Db,
    author: &Author,
    action: &str,
    subject: &str,
) -> Result<()> {
    let id = db.add_to_counter("audit", 1).await?;
    let row = AuditRow {
        id,
        at: author.now.as_i64(),
        operator: author.name.clone(),
        action: action.to_owned(),
        subject: subject.to_owned(),
    };
    execute!(db, insert_into(audit::table).values(&row))?;

    tracing::info!(operator = author.name, subject, "{action}");
    Ok(())
}

/// Records in the audit log what the operator named `by` has done to the store's files, such as a
/// backup. It opens the store itself, so no service needs to be running.
pub async fn record_in_store(
    store: &Location,
    by: &str,
    action: &str,
    subject: &str,
    now: UnixTime,
) -> anyhow::Result<()> {
    let author = Author::operator(by, "files", now);
    let log = AuditLog::new(Store::open(store, &SCHEMA).await?);
    log.record_external(&author, action, subject).await?;
    Ok(())
}

/// Shortens a name that the caller supplied, and removes its control characters.
fn sanitise(name: &str) -> String {
    name.chars()
        .filter(|character| !character.is_control())
        .take(MAX_NAME_CHARS)
        .collect()
}
