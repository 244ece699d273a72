//! The kind of map in which tasks share state.

/// A hash map that is locked shard by shard, with a hasher that is quick on short keys.
pub(crate) type ConcurrentMap<K, V> = dashmap::DashMap<K, V, foldhash::fast::RandomState>;
