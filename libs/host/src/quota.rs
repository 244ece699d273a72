//! A limit on how many of something, such as connections, each key may hold at once.

use std::{collections::HashMap, hash::Hash, sync::Arc};

use parking_lot::Mutex;

/// Hands out a limited number of [`Slot`]s to each key. It keeps nothing for a key that holds none.
pub struct Quota<K: Hash + Eq>(Arc<Usage<K>>);

/// The state that a quota shares with its slots.
struct Usage<K> {
    /// The most slots for one key, or 0 for no limit.
    limit: u32,
    /// How many slots each key holds. No count is 0.
    counts: Mutex<HashMap<K, u32>>,
}

/// One unit of a [`Quota`], which is given back when it is dropped.
pub struct Slot<K: Hash + Eq> {
    /// This is `None` if the quota has no limit, because nothing is counted then.
    counted: Option<Counted<K>>,
}

/// Where a slot is counted.
struct Counted<K> {
    usage: Arc<Usage<K>>,
    key: K,
}

impl<K: Hash + Eq + Clone> Quota<K> {
    /// Makes a quota of `limit` slots for each key. A limit of 0 means no limit.
    pub fn new(limit: u32) -> Self {
        Self(Arc::new(Usage {
            limit,
            counts: Mutex::default(),
        }))
    }

    /// Takes a slot for `key`. Returns `None` if the key already holds all that it may.
    pub fn take(&self, key: K) -> Option<Slot<K>> {
        let usage = &self.0;
        if usage.limit == 0 {
            return Some(Slot { counted: None });
        }

        let mut counts = usage.counts.lock();
        let count = counts.entry(key.clone()).or_default();
        if *count >= usage.limit {
            return None;
        }
        *count += 1;

        let counted = Counted {
            usage: usage.clone(),
            key,
        };
        Some(Slot {
            counted: Some(counted),
        })
    }
}

impl<K: Hash + Eq> Drop for Slot<K> {
    fn drop(&mut self) {
        let Some(Counted { usage, key }) = &self.counted else {
            return;
        };

        let mut counts = usage.counts.lock();
        match counts.get_mut(key) {
            Some(count) if *count > 1 => *count -= 1,
            _ => {
                counts.remove(key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_counted_per_key_and_come_back() {
        let quota = Quota::new(2);
        let slots = [quota.take("a"), quota.take("a"), quota.take("b")];
        assert!(slots.iter().all(Option::is_some));
        assert!(quota.take("a").is_none());

        drop(slots);
        assert!(quota.0.counts.lock().is_empty());
    }
}
