//! A receiver's memory of the envelopes that it has taken, so that it takes none twice.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::{Did, Envelope, Error};

const MAX_REMEMBERED: usize = 262_144;
/// One sender's share of the memory, so that it cannot shut the others out.
const MAX_REMEMBERED_PER_SENDER: usize = 32_768;

/// The envelopes that a receiver has taken, and that have not expired yet.
///
/// It holds up to 262,144 of them, and up to 32,768 from one sender.
#[derive(Debug, Default)]
pub struct Replays {
    nonces_by_sender: HashMap<Did, HashSet<u64>>,
    /// The same envelopes, with the one that expires soonest first.
    by_expiry: BTreeSet<Remembered>,
}

/// One envelope that was taken. These sort by their first field, the expiry.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Remembered {
    expires_at: u64,
    sender: Did,
    nonce: u64,
}

impl Replays {
    /// Records a verified envelope from `sender`, unless it has been seen before.
    ///
    /// Call this only once the sender is known to be entitled, so that strangers cannot fill the
    /// memory.
    ///
    /// # Errors
    ///
    /// [`Error::Envelope`] if it is a replay, or if there is no room to remember it.
    pub fn admit(&mut self, sender: &Did, envelope: &Envelope, now: u64) -> Result<(), Error> {
        self.forget_expired(now);

        let from_sender = self.nonces_by_sender.get(sender).map_or(0, HashSet::len);
        if from_sender >= MAX_REMEMBERED_PER_SENDER || self.by_expiry.len() >= MAX_REMEMBERED {
            return Err(Error::Envelope(
                "too many live messages to tell whether it is a replay",
            ));
        }

        let nonces = self.nonces_by_sender.entry(sender.clone()).or_default();
        let is_new = nonces.insert(envelope.nonce());
        if !is_new {
            return Err(Error::Envelope("it is a replay"));
        }

        self.by_expiry.insert(Remembered {
            expires_at: envelope.expires_at(),
            sender: sender.clone(),
            nonce: envelope.nonce(),
        });
        Ok(())
    }

    /// Drops the envelopes that have expired, since a replay of one no longer verifies.
    fn forget_expired(&mut self, now: u64) {
        while let Some(expired) = self.pop_expired(now) {
            let Some(nonces) = self.nonces_by_sender.get_mut(&expired.sender) else {
                continue;
            };

            nonces.remove(&expired.nonce);
            if nonces.is_empty() {
                self.nonces_by_sender.remove(&expired.sender);
            }
        }
    }

    /// Takes out the envelope that expires soonest, if it has expired.
    fn pop_expired(&mut self, now: u64) -> Option<Remembered> {
        let soonest = self.by_expiry.first()?;
        if soonest.expires_at >= now {
            return None;
        }
        self.by_expiry.pop_first()
    }
}
