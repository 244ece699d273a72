//! Remembers nonces for as long as their credentials would be accepted, so that none is replayed.

use std::{collections::BTreeMap, hash::BuildHasher, time::Duration};

use actrix_time::UnixTime;
use foldhash::{HashSet, quality::RandomState};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tonic::Status;

/// How far a credential's timestamp may be from the verifier's clock, in either direction.
pub(crate) const MAX_CLOCK_SKEW: Duration = Duration::from_secs(60);

/// The most nonces kept for one caller. This allows 65,000 calls a second, in about 60 MB.
const MAX_NONCES: usize = 4_000_000;

/// The memory that replicas share, so that a nonce used at one is refused at another.
pub trait SharedNonces: Send + Sync {
    /// Records the nonce for a while. The answer is false only if the nonce is known to have been
    /// used, so calls go on while the shared memory is away.
    fn first_use(&self, nonce: String, remember_for: Duration) -> BoxFuture<'_, bool>;
}

/// The nonces that one caller has used at this replica.
#[derive(Default)]
pub(crate) struct SeenNonces {
    hasher: RandomState,
    /// The hashes of the nonces, grouped by their credentials' timestamp so that they can be
    /// forgotten a second at a time.
    by_timestamp: Mutex<BTreeMap<UnixTime, HashSet<u64>>>,
}

impl SeenNonces {
    /// Records a nonce, and says whether it is new. It fails while the memory is full.
    pub(crate) fn first_use(
        &self,
        signed_at: UnixTime,
        nonce: &str,
        now: UnixTime,
    ) -> Result<bool, Status> {
        let mut by_timestamp = self.by_timestamp.lock();

        while let Some(oldest) = by_timestamp.first_entry()
            && now.since(*oldest.key()) > MAX_CLOCK_SKEW
        {
            oldest.remove();
        }

        let remembered: usize = by_timestamp.values().map(HashSet::len).sum();
        if remembered >= MAX_NONCES {
            return Err(Status::resource_exhausted(
                "too many calls in the last minute to remember their nonces",
            ));
        }

        let same_second = by_timestamp.entry(signed_at).or_default();
        Ok(same_second.insert(self.hasher.hash_one(nonce)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> UnixTime {
        UnixTime::from_secs(seconds)
    }

    #[test]
    fn a_nonce_is_remembered_through_its_window_and_no_longer() {
        let seen = SeenNonces::default();

        assert!(seen.first_use(at(100), "n", at(100)).unwrap());
        assert!(!seen.first_use(at(100), "n", at(160)).unwrap());

        assert!(seen.first_use(at(161), "m", at(161)).unwrap());
        assert_eq!(seen.by_timestamp.lock().len(), 1);
    }

    #[test]
    fn a_full_memory_refuses_calls_until_its_window_has_passed() {
        let seen = SeenNonces::default();
        let a_fiftieth = HashSet::from_iter(0..MAX_NONCES as u64 / 50);
        for second in 100..150 {
            let mut by_timestamp = seen.by_timestamp.lock();
            by_timestamp.insert(at(second), a_fiftieth.clone());
        }

        let refused = seen.first_use(at(160), "n", at(160)).unwrap_err();
        assert_eq!(refused.code(), tonic::Code::ResourceExhausted);

        assert!(seen.first_use(at(161), "n", at(161)).unwrap());
    }
}
