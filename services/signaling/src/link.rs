//! The part of a connection that other tasks may touch.

use std::{
    num::NonZeroUsize,
    sync::{
        Arc, OnceLock, Weak,
        atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed},
    },
};

use actrix_identity::{Claims, KeyId};
use lru::LruCache;
use parking_lot::Mutex;

use crate::{directory::Entry, outbox::Outbox};

/// Both ends remember a conversation, so a server with more callers than this is still covered by theirs.
const MAX_CONVERSATIONS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

/// Who started talking to whom; the other actor is named by its serial.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Conversation {
    Called(u64),
    CalledBy(u64),
}

#[derive(Default)]
pub(crate) struct Link {
    pub id: u64,
    pub outbox: Outbox,
    /// It connected with `webrtc_role=answer`.
    pub answers_only: bool,
    /// Who it has proved to be, and until then who it claims to be.
    pub entry: OnceLock<Weak<Entry>>,
    pub claimed_serial: Option<u64>,
    /// Changed only by the directory.
    pub listed: AtomicBool,
    /// It has asked for capability envelopes.
    pub takes_mail: AtomicBool,
    /// When it is closed unless a live credential comes; 0 once one has.
    prove_by: AtomicU64,
    /// Of the last message with a live credential.
    heard_at: AtomicU64,
    key: AtomicU32,
    valid_until: AtomicU64,
    conversations: Mutex<Option<Box<LruCache<Conversation, ()>>>>,
}

impl Link {
    pub(crate) fn new(answers_only: bool, claimed_serial: Option<u64>, prove_by: u64) -> Arc<Self> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Arc::new(Self {
            id: NEXT.fetch_add(1, Relaxed),
            answers_only,
            claimed_serial,
            prove_by: prove_by.into(),
            ..Self::default()
        })
    }

    pub(crate) fn entry(&self) -> Option<Arc<Entry>> {
        self.entry.get()?.upgrade()
    }

    pub(crate) fn heard(&self, claims: &Claims, now: u64) {
        self.key.store(claims.key.0, Relaxed);
        self.valid_until.store(claims.valid_until, Relaxed);
        self.heard_at.store(now, Relaxed);
        self.prove_by.store(0, Relaxed);
    }

    pub(crate) fn heard_at(&self) -> u64 {
        self.heard_at.load(Relaxed)
    }

    /// The key and the last good second of the credential that it showed last.
    pub(crate) fn credential(&self) -> (KeyId, u64) {
        (
            KeyId(self.key.load(Relaxed)),
            self.valid_until.load(Relaxed),
        )
    }

    pub(crate) fn is_listed(&self) -> bool {
        self.listed.load(Relaxed)
    }

    pub(crate) fn is_proven(&self) -> bool {
        self.prove_by().is_none()
    }

    pub(crate) fn prove_by(&self) -> Option<u64> {
        Some(self.prove_by.load(Relaxed)).filter(|deadline| *deadline != 0)
    }

    pub(crate) fn doubt(&self, prove_by: u64) {
        self.prove_by.store(prove_by, Relaxed);
    }

    pub(crate) fn remember(&self, conversation: Conversation) {
        let empty = || {
            // Grown on demand: `LruCache::new` would reserve room for all at once.
            let mut cache = LruCache::unbounded();
            cache.resize(MAX_CONVERSATIONS);
            Box::new(cache)
        };
        self.conversations
            .lock()
            .get_or_insert_with(empty)
            .put(conversation, ());
    }

    pub(crate) fn remembers(&self, conversation: Conversation) -> bool {
        self.conversations
            .lock()
            .as_mut()
            .is_some_and(|cache| cache.get(&conversation).is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_conversations_are_remembered() {
        let link = Link::default();
        (0..5000).for_each(|serial| link.remember(Conversation::CalledBy(serial)));
        let remembered = (0..5000).filter(|serial| link.remembers(Conversation::CalledBy(*serial)));
        assert!(remembered.eq(5000 - 1024..5000));
    }
}
