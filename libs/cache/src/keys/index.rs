//! The latest index of keys that this replica knows.

use std::sync::Arc;

use actrix_identity::{KeyId, KeyIndex};
use arc_swap::{ArcSwap, Guard};
use tokio::sync::watch;

/// The list of every key at ks, without secrets. It is empty until the first one arrives.
pub(super) struct KnownIndex {
    index: ArcSwap<KeyIndex>,
    /// Holds whether an index has arrived, and notifies its receivers of each change.
    changes: watch::Sender<bool>,
}

impl KnownIndex {
    pub(super) fn new() -> Self {
        Self {
            index: ArcSwap::default(),
            changes: watch::Sender::new(false),
        }
    }

    /// The index, for a short look.
    pub(super) fn get(&self) -> Guard<Arc<KeyIndex>> {
        self.index.load()
    }

    /// The index, to keep across an await.
    pub(super) fn snapshot(&self) -> Arc<KeyIndex> {
        self.index.load_full()
    }

    /// Whether an index has arrived.
    pub(super) fn is_loaded(&self) -> bool {
        *self.changes.borrow()
    }

    /// A receiver that is notified of each change. Its value is whether an index has arrived.
    pub(super) fn changes(&self) -> watch::Receiver<bool> {
        self.changes.subscribe()
    }

    /// Takes an index, unless one of the same or a later revision is known.
    pub(super) fn update(&self, index: KeyIndex) {
        // The channel's lock keeps two updates from crossing between the comparison and the store.
        self.changes.send_if_modified(|loaded| {
            let is_newer = !*loaded || index.revision > self.get().revision;
            if is_newer {
                self.index.store(Arc::new(index));
            }
            *loaded = true;
            is_newer
        });
    }

    /// Takes an index that is older than the known one. `forget_keys` runs after the index has been
    /// replaced, and before anyone is notified.
    pub(super) fn rewind(&self, index: KeyIndex, forget_keys: impl FnOnce()) {
        self.index.store(Arc::new(index));
        forget_keys();
        self.changes.send_replace(true);
    }

    /// Whether the index is late enough to say if there is a key with this id.
    pub(super) fn covers(&self, id: KeyId) -> bool {
        id <= self.get().newest
    }

    /// Waits until the index covers this id, which may be never.
    pub(super) async fn wait_until_it_covers(&self, id: KeyId) {
        let mut changes = self.changes();
        _ = changes.wait_for(|_| self.covers(id)).await;
    }
}
