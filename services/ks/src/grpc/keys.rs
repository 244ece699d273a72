//! `actrix.v1.Keys`, through which the other services follow, fetch, rotate and revoke keys.

use std::sync::Arc;

use actrix_host::Lifecycle;
use actrix_identity::KeyId;
use actrix_proto::mesh::{KeyBundle, KeyIndex, KeyRequest, ListKeysRequest, keys_server::Keys};
use actrix_store::Revisions;
use futures_util::{StreamExt, stream, stream::BoxStream};
use tonic::{Request, Response, Status};

use super::reply::{Reply, no_such_key, unavailable};
use crate::key_store::KeyStore;

pub(crate) struct KeysService {
    pub keys: Arc<KeyStore>,
    /// Tells the watches when the keys have changed, at any replica.
    pub revisions: Revisions,
    /// Ends the watches when the service stops.
    pub lifecycle: Lifecycle,
}

impl KeysService {
    /// All the material of the key that a request names.
    async fn bundle(&self, request: &KeyRequest) -> Result<KeyBundle, Status> {
        let id = KeyId(request.key_id);
        match self.keys.get(id).await.map_err(unavailable)? {
            Some(key) => Ok(key.bundle),
            None => Err(no_such_key(id)),
        }
    }
}

#[tonic::async_trait]
impl Keys for KeysService {
    type WatchStream = BoxStream<'static, Result<KeyIndex, Status>>;

    async fn list(&self, _: Request<ListKeysRequest>) -> Reply<KeyIndex> {
        let index = self.keys.index().await.map_err(unavailable)?;
        Ok(Response::new(KeyIndex::from(&index)))
    }

    async fn watch(&self, request: Request<ListKeysRequest>) -> Reply<Self::WatchStream> {
        // Changes are noted from before the first index is read, so that none falls in between.
        let mut revisions = self.revisions.clone();
        revisions.mark_unchanged();
        let first = self.list(request).await?.into_inner();

        let changes = IndexChanges {
            keys: self.keys.clone(),
            revisions,
        };
        let later = stream::unfold(changes, |mut changes| async move {
            let index = changes.next_index().await?;
            Some((index, changes))
        });

        let indexes = stream::iter([first])
            .chain(later)
            .map(Ok)
            .take_until(self.lifecycle.closing());
        Ok(Response::new(indexes.boxed()))
    }

    async fn get_verifying(&self, request: Request<KeyRequest>) -> Reply<KeyBundle> {
        let mut bundle = self.bundle(request.get_ref()).await?;
        bundle.signing = None;
        Ok(Response::new(bundle))
    }

    async fn get_signing(&self, request: Request<KeyRequest>) -> Reply<KeyBundle> {
        let bundle = self.bundle(request.get_ref()).await?;
        Ok(Response::new(bundle))
    }

    async fn replace(&self, request: Request<KeyRequest>) -> Reply<KeyIndex> {
        let id = KeyId(request.get_ref().key_id);
        let index = self.keys.generate(Some(id)).await.map_err(unavailable)?;
        Ok(Response::new(KeyIndex::from(&index)))
    }

    async fn revoke(&self, request: Request<KeyRequest>) -> Reply<KeyIndex> {
        let id = KeyId(request.get_ref().key_id);
        match self.keys.revoke(id).await.map_err(unavailable)? {
            Some(index) => Ok(Response::new(KeyIndex::from(&index))),
            None => Err(no_such_key(id)),
        }
    }
}

/// The source of one watch's messages after its first.
struct IndexChanges {
    keys: Arc<KeyStore>,
    revisions: Revisions,
}

impl IndexChanges {
    /// Waits for a change, and gives the new index.
    ///
    /// It gives `None` when the database is lost. That ends the watch, which sends the caller to a
    /// replica that still has the database.
    async fn next_index(&mut self) -> Option<KeyIndex> {
        self.revisions.changed().await.ok()?;
        let is_database_lost = self.revisions.borrow_and_update().is_none();
        if is_database_lost {
            return None;
        }

        let index = self.keys.index().await.ok()?;
        Some(KeyIndex::from(&index))
    }
}
