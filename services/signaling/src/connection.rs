//! The state of an actor's connection that tasks other than its own may read or change.

use std::{
    num::NonZeroUsize,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed},
    },
};

use actrix_identity::{Claims, KeyId};
use actrix_time::UnixTime;
use lru::LruCache;
use parking_lot::Mutex;

use crate::outbox::Outbox;

/// The most conversations that a connection remembers. Both ends remember a conversation, so a
/// server with more callers than this is still covered by what its callers remember.
const MAX_CONVERSATIONS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

/// The stored deadline of a connection that has a live credential.
const NO_DEADLINE: u64 = 0;
/// A deadline that has passed whatever the clock says.
const PAST_DEADLINE: UnixTime = UnixTime::from_secs(1);

/// Tells a connection from every other one that this process has had.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ConnectionId(u64);

/// Records which of two actors signalled first, where only one of their ACLs admits the other.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Conversation {
    /// This connection's actor signalled the actor with this serial number, which may answer.
    Called(u64),
    /// The actor with this serial number signalled this connection's actor, which may answer.
    CalledBy(u64),
    /// This connection's actor signalled the actor with this serial number while this rule of its
    /// realm denied that actor, which may answer all the same.
    CalledUnderDenial { serial: u64, rule_id: u32 },
}

/// What is kept of the live credential that a connection showed last.
#[derive(Clone, Copy)]
pub(crate) struct LastCredential {
    pub key: KeyId,
    /// The last second at which the credential is good.
    pub valid_until: UnixTime,
}

/// One actor's WebSocket or gRPC stream, as the rest of the service sees it.
pub(crate) struct Connection {
    pub id: ConnectionId,
    pub outbox: Outbox,
    /// The client connected with `webrtc_role=answer`.
    pub answers_only: bool,
    /// The serial number that the client claimed in its URL, whether or not that was true.
    pub claimed_serial: Option<u64>,
    listed: AtomicBool,
    inbox_open: AtomicBool,
    /// The Unix second after which the connection is closed, or [`NO_DEADLINE`].
    authentication_deadline: AtomicU64,
    /// The Unix second of the last message with a live credential.
    last_message_at: AtomicU64,
    /// This and the next field hold the [`LastCredential`].
    credential_key: AtomicU32,
    credential_valid_until: AtomicU64,
    /// This is allocated for the first conversation, so that an idle connection stays small.
    conversations: Mutex<Option<Box<LruCache<Conversation, ()>>>>,
}

impl Connection {
    /// A connection that must show a live credential by `authentication_deadline`.
    pub(crate) fn new(
        answers_only: bool,
        claimed_serial: Option<u64>,
        authentication_deadline: UnixTime,
    ) -> Arc<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);

        Arc::new(Self {
            id: ConnectionId(NEXT_ID.fetch_add(1, Relaxed)),
            outbox: Outbox::default(),
            answers_only,
            claimed_serial,
            listed: AtomicBool::new(false),
            inbox_open: AtomicBool::new(false),
            authentication_deadline: AtomicU64::new(authentication_deadline.as_secs()),
            last_message_at: AtomicU64::new(0),
            credential_key: AtomicU32::new(0),
            credential_valid_until: AtomicU64::new(0),
            conversations: Mutex::new(None),
        })
    }

    /// Records that a message with a live credential has come, which lifts any deadline.
    pub(crate) fn record_live_credential(&self, claims: &Claims, now: UnixTime) {
        let valid_until = claims.valid_until.as_secs();
        self.credential_key.store(claims.key.0, Relaxed);
        self.credential_valid_until.store(valid_until, Relaxed);
        self.last_message_at.store(now.as_secs(), Relaxed);
        self.authentication_deadline.store(NO_DEADLINE, Relaxed);
    }

    /// When the last message with a live credential came.
    pub(crate) fn last_message_at(&self) -> UnixTime {
        UnixTime::from_secs(self.last_message_at.load(Relaxed))
    }

    pub(crate) fn last_credential(&self) -> LastCredential {
        LastCredential {
            key: KeyId(self.credential_key.load(Relaxed)),
            valid_until: UnixTime::from_secs(self.credential_valid_until.load(Relaxed)),
        }
    }

    /// Whether the connection has shown a live credential that the sweeper has not found ended.
    pub(crate) fn is_authenticated(&self) -> bool {
        self.authentication_deadline().is_none()
    }

    /// The time after which the sweeper closes the connection, unless a live credential comes.
    pub(crate) fn authentication_deadline(&self) -> Option<UnixTime> {
        match self.authentication_deadline.load(Relaxed) {
            NO_DEADLINE => None,
            seconds => Some(UnixTime::from_secs(seconds)),
        }
    }

    /// Makes the connection unauthenticated, and gives it until `deadline` to show a credential.
    pub(crate) fn close_unless_authenticated_by(&self, deadline: UnixTime) {
        self.authentication_deadline
            .store(deadline.as_secs(), Relaxed);
    }

    /// Leaves the connection no more time to authenticate, so that the next sweep closes it.
    pub(crate) fn close_at_next_sweep(&self) {
        self.close_unless_authenticated_by(PAST_DEADLINE);
    }

    /// Whether the directory lists the connection's actor at this connection.
    pub(crate) fn is_listed(&self) -> bool {
        self.listed.load(Relaxed)
    }

    /// Returns false if the connection was listed already. Only the directory calls this.
    pub(crate) fn mark_listed(&self) -> bool {
        !self.listed.swap(true, Relaxed)
    }

    /// Only the directory calls this.
    pub(crate) fn mark_unlisted(&self) {
        self.listed.store(false, Relaxed);
    }

    /// Whether the actor has asked for the capability envelopes that are addressed to it.
    pub(crate) fn is_inbox_open(&self) -> bool {
        self.inbox_open.load(Relaxed)
    }

    pub(crate) fn set_inbox_open(&self, open: bool) {
        self.inbox_open.store(open, Relaxed);
    }

    /// Remembers a conversation. If there are too many, the least recently used one is forgotten.
    pub(crate) fn remember(&self, conversation: Conversation) {
        let mut conversations = self.conversations.lock();
        let cache = conversations.get_or_insert_with(|| {
            // This grows on demand, whereas `LruCache::new` would reserve all its room at once.
            let mut cache = LruCache::unbounded();
            cache.resize(MAX_CONVERSATIONS);
            Box::new(cache)
        });
        cache.put(conversation, ());
    }

    /// Whether a conversation is remembered. Asking counts as using it.
    pub(crate) fn remembers(&self, conversation: Conversation) -> bool {
        let mut conversations = self.conversations.lock();
        match conversations.as_mut() {
            Some(cache) => cache.get(&conversation).is_some(),
            None => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_conversations_are_remembered() {
        let connection = Connection::new(false, None, UnixTime::MAX);
        for serial in 0..5000 {
            connection.remember(Conversation::CalledBy(serial));
        }

        let remembered =
            (0..5000).filter(|serial| connection.remembers(Conversation::CalledBy(*serial)));
        assert!(remembered.eq(5000 - 1024..5000));
    }
}
