use std::fmt::Display;

use actrix_proto::mesh::{AuditEntry, AuditList, ListAuditRequest, SecretChange};
use actrix_rpc::{CREDENTIAL_HEADER, OPERATOR_HEADER};
use actrix_store::{Db, Location, Store, execute, load};
use diesel::{ExpressionMethods, QueryDsl, insert_into};

use super::PAGE;
use crate::{Ais, SCHEMA, failure::Result, tables::audit};

const MAX_NAME_CHARS: usize = 128;

fn short(text: &str) -> String {
    text.chars()
        .filter(|c| !c.is_control())
        .take(MAX_NAME_CHARS)
        .collect()
}

/// Logs what an operator has done to the store's files, which needs no running service.
pub async fn record_in_store(
    store: &Location,
    by: &str,
    action: &str,
    subject: &str,
    now: u64,
) -> anyhow::Result<()> {
    Ok(Author::new(by, "files", now)
        .log_alone(&Store::open(store, &SCHEMA).await?, action, subject)
        .await?)
}

/// Who is asking, and when.
pub(super) struct Author {
    pub name: String,
    pub now: u64,
}

impl Author {
    /// The name is the caller's own word; the key that it used, shown after it, has been verified.
    pub(super) fn of<T>(request: &tonic::Request<T>, now: u64) -> Self {
        let header = |name| {
            request
                .metadata()
                .get(name)
                .and_then(|value| value.to_str().ok())
                .unwrap_or("")
        };
        let given = form_urlencoded::parse(header(OPERATOR_HEADER).as_bytes())
            .next()
            .unwrap_or_default()
            .0;
        Self::new(
            &given,
            header(CREDENTIAL_HEADER).split(':').next().unwrap_or(""),
            now,
        )
    }

    fn new(given: &str, means: &str, now: u64) -> Self {
        Self {
            name: format!(
                "{} ({means})",
                if given.is_empty() {
                    "unnamed".into()
                } else {
                    short(given)
                }
            ),
            now,
        }
    }

    /// For a change that is made outside the store, and so has no transaction to share.
    pub(super) async fn log_alone(
        &self,
        store: &Store,
        action: &str,
        subject: impl Display,
    ) -> Result<()> {
        let mut db = store.begin().await?;
        self.log(&mut db, action, subject).await?;
        Ok(db.commit().await?)
    }

    pub(super) async fn log(&self, db: &mut Db, action: &str, subject: impl Display) -> Result<()> {
        let subject = subject.to_string();
        let row = (
            audit::id.eq(db.add("audit", 1).await?),
            audit::at.eq(self.now as i64),
            audit::operator.eq(&self.name),
            audit::action.eq(action),
            audit::subject.eq(&subject),
        );
        execute!(db, insert_into(audit::table).values(row))?;
        tracing::info!(operator = self.name, subject, "{action}");
        Ok(())
    }
}

impl Ais {
    pub(super) async fn admin_record_secret_change(
        &self,
        by: Author,
        change: SecretChange,
    ) -> Result<SecretChange> {
        let action = if change.retired {
            "retire secret"
        } else {
            "rotate secret"
        };
        by.log_alone(&self.store, action, short(&change.name))
            .await?;
        Ok(change)
    }

    pub(super) async fn admin_list_audit(
        &self,
        _: Author,
        request: ListAuditRequest,
    ) -> Result<AuditList> {
        let before = i64::try_from(request.before_id)
            .ok()
            .filter(|id| *id != 0)
            .unwrap_or(i64::MAX);
        let limit = if request.limit == 0 {
            100
        } else {
            request.limit.min(PAGE as u32)
        };
        let page = audit::table
            .filter(audit::id.lt(before))
            .order(audit::id.desc())
            .limit(limit.into());
        let mut db = self.store.read().await?;
        let entry = |(id, at, operator, action, subject)| AuditEntry {
            entry_id: id as u64,
            at: at as u64,
            operator,
            action,
            subject,
        };
        Ok(AuditList {
            entries: load!(db, (i64, i64, String, String, String), page)?
                .into_iter()
                .map(entry)
                .collect(),
        })
    }
}
