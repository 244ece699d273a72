use std::{collections::HashMap, hash::Hash, sync::Arc};

use parking_lot::Mutex;

/// A cap on how many of something each key may hold at once. It keeps nothing for a key that holds none.
pub struct Quota<K: Hash + Eq>(Arc<Held<K>>);

struct Held<K> {
    limit: u32,
    counts: Mutex<HashMap<K, u32>>,
}

/// One unit of a quota, given back when dropped.
pub struct Slot<K: Hash + Eq>(Option<(Arc<Held<K>>, K)>);

impl<K: Hash + Eq + Clone> Quota<K> {
    /// A limit of 0 is no limit.
    pub fn new(limit: u32) -> Self {
        Self(Arc::new(Held {
            limit,
            counts: Mutex::default(),
        }))
    }

    pub fn take(&self, key: K) -> Option<Slot<K>> {
        if self.0.limit == 0 {
            return Some(Slot(None));
        }
        let mut counts = self.0.counts.lock();
        let count = counts.entry(key.clone()).or_default();
        (*count < self.0.limit).then(|| {
            *count += 1;
            Slot(Some((self.0.clone(), key)))
        })
    }
}

impl<K: Hash + Eq> Drop for Slot<K> {
    fn drop(&mut self) {
        let Some((held, key)) = &self.0 else { return };
        let mut counts = held.counts.lock();
        match counts.get_mut(key) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = counts.remove(key),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_counted_per_key_and_come_back() {
        let quota = Quota::new(2);
        let held = [
            quota.take("a"),
            quota.take("a"),
            quota.take("b"),
            quota.take("a"),
        ];
        assert_eq!(
            held.each_ref().map(Option::is_some),
            [true, true, true, false]
        );
        drop(held);
        assert!(quota.0.counts.lock().is_empty());
    }
}
