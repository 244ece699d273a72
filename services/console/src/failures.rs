//! The limits on failed logins, which keep a password that a person chose from being guessed.

use std::{net::IpAddr, num::NonZeroUsize, time::Duration};

use actrix_host::address_key;
use lru::LruCache;

/// How long it takes until one failure of an address is forgiven.
pub(crate) const FAILURE_INTERVAL: Duration = Duration::from_secs(6);

const LIMIT_OF_EACH_ADDRESS: Limit = Limit {
    burst: 20,
    interval: FAILURE_INTERVAL,
};
/// This stops someone who has many addresses.
const LIMIT_OF_ALL_ADDRESSES: Limit = Limit {
    burst: 200,
    interval: Duration::from_secs(1),
};

/// The most addresses that are remembered. The limit of all addresses lets fewer than this have
/// failures that are not yet forgiven.
const MAX_ADDRESSES: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

/// How many failures are allowed at once, and how long it takes until one is forgiven.
///
/// `actrix_host`'s limiters do not fit: they cannot be asked without being charged, and a success
/// must cost nothing.
struct Limit {
    burst: u32,
    interval: Duration,
}

impl Limit {
    /// Whether one more failure is allowed, if the earlier ones are all forgiven at `forgiven_at`.
    fn has_room(&self, forgiven_at: Duration, now: Duration) -> bool {
        self.after_failure(forgiven_at, now) <= now + self.interval * self.burst
    }

    /// The time at which all failures are forgiven, once there has been one more.
    fn after_failure(&self, forgiven_at: Duration, now: Duration) -> Duration {
        forgiven_at.max(now) + self.interval
    }
}

/// The recent failures at this replica. Each time is a reading of the monotonic clock.
pub(crate) struct Failures {
    /// For each address, the time at which all its failures are forgiven.
    address_forgiven_at: LruCache<IpAddr, Duration>,
    all_forgiven_at: Duration,
}

impl Failures {
    pub(crate) fn new() -> Self {
        Self {
            address_forgiven_at: LruCache::new(MAX_ADDRESSES),
            all_forgiven_at: Duration::ZERO,
        }
    }

    /// Whether `address` may make an attempt that could fail.
    pub(crate) fn allows_attempt(&self, address: IpAddr, now: Duration) -> bool {
        LIMIT_OF_EACH_ADDRESS.has_room(self.forgiven_at(address), now)
            && LIMIT_OF_ALL_ADDRESSES.has_room(self.all_forgiven_at, now)
    }

    /// Counts the failure of an attempt that was allowed.
    pub(crate) fn record(&mut self, address: IpAddr, now: Duration) {
        let forgiven_at = LIMIT_OF_EACH_ADDRESS.after_failure(self.forgiven_at(address), now);
        self.address_forgiven_at
            .put(address_key(address), forgiven_at);
        self.all_forgiven_at = LIMIT_OF_ALL_ADDRESSES.after_failure(self.all_forgiven_at, now);
    }

    fn forgiven_at(&self, address: IpAddr) -> Duration {
        let remembered = self.address_forgiven_at.peek(&address_key(address));
        remembered.copied().unwrap_or_default()
    }
}
