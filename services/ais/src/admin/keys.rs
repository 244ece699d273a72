//! The operator's commands on the keys with which ais issues credentials.
//!
//! The keys are stored in ks, so a change cannot share a transaction with the audit log. The log is
//! written first: it may hold an attempt that failed, but never lacks one that worked.

use actrix_identity::{KeyId, Refusal};
use actrix_proto::mesh::{KeyIndex, KeyRequest};

use super::audit::{AuditLog, Author};
use crate::{
    failure::{Failure, Result},
    ks_client::KsClient,
};

/// The operator's commands on keys. Each returns the index of all keys, which holds no secrets.
pub(crate) struct KeyAdmin {
    ks: KsClient,
    audit: AuditLog,
}

impl KeyAdmin {
    pub(crate) fn new(ks: KsClient, audit: AuditLog) -> Self {
        Self { ks, audit }
    }

    /// The index as ks has it at this moment.
    pub(crate) async fn list(&self) -> Result<KeyIndex> {
        self.ks.list().await.map_err(Failure::Ks)
    }

    /// Has ks make a new current key.
    pub(crate) async fn rotate(&self, author: &Author) -> Result<KeyIndex> {
        let newest = self.list().await?.newest_id;
        self.audit
            .record_external(author, "rotate key", &format!("key {newest}"))
            .await?;

        self.ks.replace(KeyId(newest)).await.map_err(Failure::Ks)
    }

    /// Revokes a key. The newest key is replaced first, so that issuing can go on.
    pub(crate) async fn revoke(&self, author: &Author, request: KeyRequest) -> Result<KeyIndex> {
        let id = request.key_id;
        let index = self.list().await?;
        if !index.keys.iter().any(|key| key.key_id == id) {
            let problem = format!("there is no key {id}; `actrix-mesh keys list` shows them");
            return Err(Refusal::not_found(problem).into());
        }

        self.audit
            .record_external(author, "revoke key", &format!("key {id}"))
            .await?;

        if index.newest_id == id {
            self.ks.replace(KeyId(id)).await.map_err(Failure::Ks)?;
        }
        self.ks.revoke(KeyId(id)).await.map_err(Failure::Ks)
    }
}
