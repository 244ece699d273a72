//! The calls with which ais lists, replaces and revokes keys at ks, the key server.

use actrix_cache::KeyCache;
use actrix_identity::KeyId;
use actrix_proto::mesh::{KeyIndex, KeyRequest, ListKeysRequest, keys_client::KeysClient};
use actrix_rpc::Channel;
use tonic::Status;

/// A client of ks. Each call returns the index of all keys.
///
/// After a change it also updates this replica's key cache, so that the replica does not issue
/// with the old key while it waits for ks to announce the change.
#[derive(Clone)]
pub(crate) struct KsClient {
    grpc: KeysClient<Channel>,
    cache: KeyCache,
}

impl KsClient {
    pub(crate) fn new(channel: Channel, cache: KeyCache) -> Self {
        Self {
            grpc: KeysClient::new(channel),
            cache,
        }
    }

    /// Asks ks for the index, without consulting the cache.
    pub(crate) async fn list(&self) -> Result<KeyIndex, Status> {
        let response = self.grpc.clone().list(ListKeysRequest {}).await?;
        Ok(response.into_inner())
    }

    /// Has ks make a new key, unless somebody has had one made since the key `newest`.
    pub(crate) async fn replace(&self, newest: KeyId) -> Result<KeyIndex, Status> {
        let request = KeyRequest { key_id: newest.0 };
        let index = self.grpc.clone().replace(request).await?.into_inner();
        self.cache.update_index(index.clone().into());
        Ok(index)
    }

    /// Has ks revoke a key, so that no credential that was issued with it verifies any more.
    pub(crate) async fn revoke(&self, key: KeyId) -> Result<KeyIndex, Status> {
        let request = KeyRequest { key_id: key.0 };
        let index = self.grpc.clone().revoke(request).await?.into_inner();
        self.cache.update_index(index.clone().into());
        Ok(index)
    }
}
