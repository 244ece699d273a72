//! The key cache as services use it: they ask it for a key, or have it verify a credential.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use actrix_host::FileError;
use actrix_identity::{Claims, Credential, Generation, Key, KeyId, KeyIndex, Outage, Refusal};
use actrix_proto::mesh::keys_client::KeysClient;
use actrix_rpc::{Channel, Member, Party};
use actrix_time::Clock;
use arc_swap::Guard;
use tokio::sync::watch;

use super::{
    checks::IndexChecks,
    fetcher::Fetcher,
    index::KnownIndex,
    maintenance::{IndexWatcher, Refresher},
    opener::Opener,
    shared::SharedKeys,
};
use crate::redis_client::Redis;

/// Why a credential was not verified.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum VerifyError {
    /// The credential is not good. The refusal is a 401.
    #[error(transparent)]
    Refused(Refusal),
    /// This replica cannot tell whether the credential is good.
    #[error(transparent)]
    Outage(#[from] Outage),
}

impl From<VerifyError> for Refusal {
    fn from(error: VerifyError) -> Self {
        match error {
            VerifyError::Refused(refusal) => refusal,
            VerifyError::Outage(outage) => outage.into(),
        }
    }
}

/// A service's copy of the keys at ks (the key server). Clones share one copy.
///
/// The keys of ais, which issues credentials, can sign. Those of the other services only verify.
#[derive(Clone)]
pub struct KeyCache(Arc<Inner>);

struct Inner {
    index: Arc<KnownIndex>,
    checks: Arc<IndexChecks>,
    fetcher: Arc<Fetcher>,
    opener: Opener,
    /// Whether the background task fetches keys that nobody has asked for yet.
    prefetch: Arc<AtomicBool>,
    clock: Clock,
}

impl KeyCache {
    /// Watches ks until the member stops. The member is not ready until the index has arrived. With
    /// `redis`, the member's replicas share their keys there.
    pub fn follow(member: &Member, ks: Channel, redis: Option<Redis>) -> Result<Self, FileError> {
        let shared = match redis {
            Some(redis) => Some(SharedKeys::new(member, redis)?),
            None => None,
        };
        let index = Arc::new(KnownIndex::new());
        let checks = Arc::new(IndexChecks::default());
        let fetcher = Arc::new(Fetcher::new(member.party, ks.clone(), shared.clone()));

        // An ais without replicas takes no signing key until somebody asks for a credential.
        let is_lone_issuer = member.party == Party::Ais && shared.is_none();
        let prefetch = Arc::new(AtomicBool::new(!is_lone_issuer));

        let watcher = IndexWatcher {
            ks: KeysClient::new(ks),
            index: index.clone(),
            checks: checks.clone(),
            fetcher: fetcher.clone(),
            shared: shared.clone(),
        };
        let refresher = Refresher {
            index: index.clone(),
            checks: checks.clone(),
            fetcher: fetcher.clone(),
            shared,
            prefetch: prefetch.clone(),
            clock: member.clock.clone(),
        };

        let loaded = index.changes();
        let lifecycle = &member.lifecycle;
        lifecycle.ready_when("the keys from ks", move || *loaded.borrow());
        lifecycle.spawn(watcher.run());
        lifecycle.spawn(refresher.run());

        Ok(Self(Arc::new(Inner {
            index,
            checks,
            fetcher,
            opener: Opener::new(),
            prefetch,
            clock: member.clock.clone(),
        })))
    }

    /// The list of every key, without secrets. The guard is meant for a short look, and not to be
    /// kept.
    pub fn index(&self) -> Guard<Arc<KeyIndex>> {
        self.0.index.get()
    }

    /// A receiver that is notified of each change of the index. Its value is whether an index has
    /// arrived.
    pub fn changes(&self) -> watch::Receiver<bool> {
        self.0.index.changes()
    }

    /// Takes an index from a reply of ks without waiting for the watch, unless a newer one is
    /// known.
    pub fn update_index(&self, index: KeyIndex) {
        self.0.index.update(index);
    }

    /// Makes sure that the index has heard of a key that is known to exist, because ais has just
    /// issued a credential under it. An index that lags would call that key dead.
    pub async fn require_listed(&self, id: KeyId) -> Result<(), Outage> {
        self.catch_up_to(id).await?;
        if !self.0.index.covers(id) {
            return Err(Outage::KeyUnavailable(id));
        }
        Ok(())
    }

    /// Returns once the index covers `id`, or ks has said that it has made no such key. How far
    /// ahead the id is proves nothing, because an import makes the ids jump.
    async fn catch_up_to(&self, id: KeyId) -> Result<(), Outage> {
        if self.0.index.covers(id) {
            return Ok(());
        }
        // The box keeps the rare wait out of every caller's future.
        Box::pin(self.wait_for_watch_or_check(id)).await
    }

    async fn wait_for_watch_or_check(&self, id: KeyId) -> Result<(), Outage> {
        let index = &self.0.index;
        let newest_at_ks = tokio::select! {
            () = index.wait_until_it_covers(id) => return Ok(()),
            newest_at_ks = self.0.checks.check() => newest_at_ks,
        };

        let was_never_made = newest_at_ks.is_some_and(|newest| id > newest);
        if was_never_made || index.covers(id) {
            return Ok(());
        }
        Err(Outage::KeyUnavailable(id))
    }

    /// The key, or `None` if it does not exist or no longer verifies credentials. If the key may be
    /// newer than the index and ks does not answer, that is an outage.
    pub async fn get(&self, id: KeyId) -> Result<Option<Arc<Key>>, Outage> {
        let inner = &*self.0;
        if !inner.index.is_loaded() {
            return Err(Outage::KeysNotLoaded);
        }

        self.catch_up_to(id).await?;
        let state = inner.index.get().state(id, inner.clock.now());
        if !state.verifies() {
            return Ok(None);
        }

        inner.prefetch.store(true, Relaxed);
        if let Some(key) = inner.fetcher.look_up(id) {
            return Ok(Some(key));
        }
        // The box keeps the rare and large fetch out of every caller's future.
        let key = Box::pin(inner.fetcher.fetch(id, &inner.index)).await?;
        Ok(Some(key))
    }

    /// What a credential claims, if it is genuine and its key still verifies. Whether the
    /// credential itself has expired is for the caller to judge.
    pub async fn verify(&self, credential: Credential) -> Result<Claims, VerifyError> {
        let Some(key) = self.get(credential.key()).await? else {
            return Err(VerifyError::Refused(self.refuse_key(credential.key())));
        };

        let claims = match credential.generation() {
            Generation::Signed => key.verify(&credential),
            Generation::Sealed => self.0.opener.open(key, credential).await?,
        };
        claims.ok_or_else(|| {
            let forged = Refusal::unauthenticated("the credential was not issued by this mesh");
            VerifyError::Refused(forged)
        })
    }

    /// The refusal of a credential whose key does not verify.
    fn refuse_key(&self, id: KeyId) -> Refusal {
        let is_revoked = self.index().get(id).is_some_and(|info| info.revoked);
        if is_revoked {
            Refusal::unauthenticated("the credential's key has been revoked")
        } else {
            Refusal::unauthenticated("the credential's key is unknown or has expired")
        }
    }
}
