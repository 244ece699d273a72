//! Remembering nonces for as long as their credentials would be accepted.

use std::{collections::BTreeMap, hash::BuildHasher};

use foldhash::{HashSet, quality::RandomState};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tonic::Status;

/// How many seconds a credential's timestamp may be from the verifier's clock.
pub(crate) const WINDOW: u64 = 60;
/// Per caller: 65,000 calls a second, in about 60 MB.
const MAX_NONCES: usize = 4_000_000;

/// The memory that replicas share, so that a nonce used at one is refused at another.
pub trait SharedNonces: Send + Sync {
    /// Records the nonce for `seconds`. False only if it is known to have been used.
    fn first_use(&self, nonce: String, seconds: u64) -> BoxFuture<'_, bool>;
}

/// One caller's nonces at this replica.
#[derive(Default)]
pub(crate) struct SeenNonces {
    hasher: RandomState,
    by_timestamp: Mutex<BTreeMap<u64, HashSet<u64>>>,
}

impl SeenNonces {
    pub(crate) fn first_use(&self, timestamp: u64, nonce: &str, now: u64) -> Result<bool, Status> {
        let mut seen = self.by_timestamp.lock();
        while let Some(stale) = seen
            .first_entry()
            .filter(|oldest| oldest.key() + WINDOW < now)
        {
            stale.remove();
        }
        if seen.values().map(HashSet::len).sum::<usize>() >= MAX_NONCES {
            return Err(Status::resource_exhausted(
                "too many calls in the last minute to remember their nonces",
            ));
        }
        Ok(seen
            .entry(timestamp)
            .or_default()
            .insert(self.hasher.hash_one(nonce)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nonce_is_remembered_through_its_window_and_no_longer() {
        let seen = SeenNonces::default();
        assert!(seen.first_use(100, "n", 100).unwrap());
        assert!(!seen.first_use(100, "n", 160).unwrap());
        assert!(seen.first_use(161, "m", 161).unwrap());
        assert_eq!(seen.by_timestamp.lock().len(), 1);
    }

    #[test]
    fn a_full_memory_refuses_calls_until_its_window_has_passed() {
        let (seen, second) = (
            SeenNonces::default(),
            HashSet::from_iter(0..MAX_NONCES as u64 / 50),
        );
        seen.by_timestamp
            .lock()
            .extend((100..150).map(|timestamp| (timestamp, second.clone())));
        assert_eq!(
            seen.first_use(160, "n", 160).unwrap_err().code(),
            tonic::Code::ResourceExhausted
        );
        assert!(seen.first_use(161, "n", 161).unwrap());
    }
}
