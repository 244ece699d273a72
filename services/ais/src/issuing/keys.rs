//! The choice of the key with which a credential is issued.

use std::sync::Arc;

use actrix_cache::KeyCache;
use actrix_identity::{Key, KeyInfo, Outage};
use actrix_time::UnixTime;

/// The key that issues credentials at this moment.
pub(super) struct IssuingKey {
    /// The key's id and times.
    pub info: KeyInfo,
    /// The key's secrets.
    pub key: Arc<Key>,
}

impl IssuingKey {
    /// The newest active key. It is fetched if this replica does not hold its secrets yet.
    pub(super) async fn current(cache: &KeyCache, now: UnixTime) -> Result<Self, Outage> {
        let info = *cache.index().current(now).ok_or(Outage::KeyExpired)?;
        let key = cache.get(info.id).await?.ok_or(Outage::KeyExpired)?;
        Ok(Self { info, key })
    }
}
