//! `audit`: the log of what operators have done, which ais keeps.

use actrix_proto::mesh::{self, ListAuditRequest};
use actrix_time::UnixTime;
use serde::Serialize;

use crate::{clients::Clients, error::Result};

/// One thing that an operator did.
#[derive(Debug, Serialize)]
pub struct AuditEntry {
    /// The entry's number. Later entries have higher ones.
    pub id: u64,
    pub done_at: UnixTime,
    /// The name that the operator gave.
    pub operator: String,
    /// What was done, such as `create realm`.
    pub action: String,
    /// What it was done to.
    pub subject: String,
}

/// What an operator did to the file of one of the mesh's own secrets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecretChange {
    /// A new secret became the current one.
    Rotated,
    /// Every secret but the current one was removed.
    Retired,
}

impl From<mesh::AuditEntry> for AuditEntry {
    fn from(entry: mesh::AuditEntry) -> Self {
        Self {
            id: entry.entry_id,
            done_at: UnixTime::from_secs(entry.at),
            operator: entry.operator,
            action: entry.action,
            subject: entry.subject,
        }
    }
}

/// Reads one page of the log, newest first, starting below the entry `before`.
pub(crate) async fn list(
    clients: &Clients,
    before: Option<u64>,
    limit: Option<u32>,
) -> Result<Vec<AuditEntry>> {
    // For both fields, 0 asks for ais's default.
    let request = ListAuditRequest {
        before_id: before.unwrap_or(0),
        limit: limit.unwrap_or(0),
    };
    let page = clients.admin()?.list_audit(request).await?.into_inner();
    Ok(page.entries.into_iter().map(AuditEntry::from).collect())
}

/// Logs a change to a secret's file. The operator makes that change itself, so ais must be told.
pub(crate) async fn record_secret_change(
    clients: &Clients,
    name: &str,
    change: SecretChange,
) -> Result<()> {
    let request = clients.attributed(mesh::SecretChange {
        name: name.into(),
        retired: change == SecretChange::Retired,
    });
    clients.admin()?.record_secret_change(request).await?;
    Ok(())
}
