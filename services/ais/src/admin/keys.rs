//! Keys live in ks, so these cannot share a transaction with the audit log. The log comes first: it may hold an
//! attempt that failed, but never lacks one that worked.

use actrix_identity::KeyId;
use actrix_proto::mesh::{KeyIndex, KeyRequest, ListKeysRequest, RotateKeyRequest};
use tonic::Status;

use super::Author;
use crate::{Ais, failure::Result};

impl Ais {
    async fn fresh_index(&self) -> Result<KeyIndex, Status> {
        Ok(self.ks.clone().list(ListKeysRequest {}).await?.into_inner())
    }

    pub(super) async fn admin_list_keys(
        &self,
        _: Author,
        _: ListKeysRequest,
    ) -> Result<KeyIndex, Status> {
        self.fresh_index().await
    }

    pub(super) async fn admin_rotate_key(
        &self,
        by: Author,
        _: RotateKeyRequest,
    ) -> Result<KeyIndex, Status> {
        let newest = self.fresh_index().await?.newest_id;
        by.log_alone(&self.store, "rotate key", format!("key {newest}"))
            .await?;
        Ok((&self.replace_key(KeyId(newest)).await?).into())
    }

    pub(super) async fn admin_revoke_key(
        &self,
        by: Author,
        request: KeyRequest,
    ) -> Result<KeyIndex, Status> {
        let index = self.fresh_index().await?;
        if !index.keys.iter().any(|key| key.key_id == request.key_id) {
            return Err(Status::not_found(format!(
                "there is no key {}; `actrix-mesh keys list` shows them",
                request.key_id
            )));
        }
        by.log_alone(&self.store, "revoke key", format!("key {}", request.key_id))
            .await?;
        if index.newest_id == request.key_id {
            self.replace_key(KeyId(request.key_id)).await?;
        }
        let index = self.ks.clone().revoke(request).await?.into_inner();
        self.keys.learn(index.clone().into());
        Ok(index)
    }
}
