//! Rate limits, timed by a [`Clock`] so that tests can move the time by hand.

use std::{
    hash::Hash,
    net::{IpAddr, Ipv6Addr},
    num::{NonZeroU32, NonZeroUsize},
    time::Duration,
};

use actrix_time::Clock;
use governor::{
    RateLimiter,
    middleware::NoOpMiddleware,
    state::{InMemoryState, NotKeyed},
};
use lru::LruCache;
use parking_lot::Mutex;

/// The most keys that a [`KeyedLimiter`] remembers. A forgotten key starts again with a full burst.
const MAX_KEYS: NonZeroUsize = NonZeroUsize::new(65_536).unwrap();

/// The bits of an IPv6 address that name its /64 network.
const IPV6_NETWORK_MASK: u128 = u128::MAX << 64;

/// A sustained rate, and the burst that is allowed above it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rate {
    /// How many units become available each second. 0 means that there is no limit.
    pub per_second: u32,
    /// How many unused units can build up. 0 means as many as `per_second`.
    pub burst: u32,
}

/// Lets the `governor` crate read the time from a [`Clock`].
#[derive(Clone)]
struct GovernorClock(Clock);

impl governor::clock::Clock for GovernorClock {
    type Instant = Duration;

    fn now(&self) -> Duration {
        self.0.monotonic()
    }
}

/// `governor`'s limiter for a single rate, which needs no lock.
type Bucket = RateLimiter<NotKeyed, InMemoryState, GovernorClock, NoOpMiddleware<Duration>>;

/// Enforces one [`Rate`]. It starts with a full burst.
pub struct Limiter {
    /// This is `None` if the rate has no limit.
    bucket: Option<Bucket>,
}

impl Limiter {
    pub fn new(rate: Rate, clock: &Clock) -> Self {
        let Some(per_second) = NonZeroU32::new(rate.per_second) else {
            return Self { bucket: None };
        };

        let burst = NonZeroU32::new(rate.burst).unwrap_or(per_second);
        let quota = governor::Quota::per_second(per_second).allow_burst(burst);
        let bucket = RateLimiter::direct_with_clock(quota, GovernorClock(clock.clone()));
        Self {
            bucket: Some(bucket),
        }
    }

    /// Takes `units` and returns true if that many are available. Otherwise it takes none.
    pub fn take(&self, units: u32) -> bool {
        let Some(bucket) = &self.bucket else {
            return true;
        };
        let Some(units) = NonZeroU32::new(units) else {
            return true;
        };

        // The outer error means more than a whole burst; the inner one means too soon.
        matches!(bucket.check_n(units), Ok(Ok(())))
    }
}

/// Enforces one [`Rate`] separately for each of many keys, in bounded memory.
pub struct KeyedLimiter<K: Hash + Eq> {
    rate: Rate,
    clock: Clock,
    limiters: Mutex<LruCache<K, Limiter>>,
}

impl<K: Hash + Eq> KeyedLimiter<K> {
    pub fn new(rate: Rate, clock: &Clock) -> Self {
        // This cache grows on demand. `LruCache::new` would reserve room for every key at once.
        let mut limiters = LruCache::unbounded();
        limiters.resize(MAX_KEYS);

        Self {
            rate,
            clock: clock.clone(),
            limiters: Mutex::new(limiters),
        }
    }

    /// Takes one unit from the allowance of `key`. Returns false if none is available.
    pub fn allows(&self, key: K) -> bool {
        if self.rate.per_second == 0 {
            return true;
        }

        let mut limiters = self.limiters.lock();
        let limiter = limiters.get_or_insert(key, || Limiter::new(self.rate, &self.clock));
        limiter.take(1)
    }
}

/// The key under which an address is limited: the address itself for IPv4, and its /64 network for
/// IPv6, because an IPv6 host can pick any address in that network at will.
pub fn address_key(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V4(address) => IpAddr::V4(address),
        IpAddr::V6(address) => {
            let network = address.to_bits() & IPV6_NETWORK_MASK;
            IpAddr::V6(Ipv6Addr::from_bits(network))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_spent_per_key_and_refills_with_time() {
        let clock = Clock::manual(1000);
        let rate = Rate {
            per_second: 2,
            burst: 5,
        };
        let limiter = KeyedLimiter::new(rate, &clock);
        let allowed_of_ten = |key| (0..10).filter(|_| limiter.allows(key)).count();

        assert_eq!(allowed_of_ten("a"), 5);
        assert_eq!(allowed_of_ten("b"), 5);
        assert_eq!(allowed_of_ten("a"), 0);

        clock.advance(Duration::from_secs(1));
        assert_eq!(allowed_of_ten("a"), 2);
    }

    #[test]
    fn one_ipv6_network_is_one_sender() {
        let key = |text: &str| address_key(text.parse().unwrap());
        assert_eq!(key("2001:db8::1"), key("2001:db8::ffff:2"));
        assert_ne!(key("2001:db8::1"), key("2001:db8:0:1::1"));
        assert_ne!(key("::ffff:192.0.2.1"), key("::ffff:192.0.2.2"));
    }
}
