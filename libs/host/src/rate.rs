//! Rate limits on the mesh's clock.

use std::{
    hash::Hash,
    net::{IpAddr, Ipv6Addr},
    num::{NonZeroU32, NonZeroUsize},
    time::Duration,
};

use governor::{
    Quota, RateLimiter,
    middleware::NoOpMiddleware,
    state::{InMemoryState, NotKeyed},
};
use lru::LruCache;
use parking_lot::Mutex;

use crate::Clock;

/// How many keys a [`KeyedLimiter`] remembers. A forgotten key starts again with a full burst.
const REMEMBERED_KEYS: NonZeroUsize = NonZeroUsize::new(65_536).unwrap();

/// A sustained rate and the burst allowed above it. A rate of 0 is no limit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rate {
    pub per_second: u32,
    pub burst: u32,
}

impl governor::clock::Clock for Clock {
    type Instant = Duration;

    fn now(&self) -> Duration {
        self.monotonic()
    }
}

pub struct Limiter(Option<RateLimiter<NotKeyed, InMemoryState, Clock, NoOpMiddleware<Duration>>>);

impl Limiter {
    pub fn new(rate: Rate, clock: &Clock) -> Self {
        Self(NonZeroU32::new(rate.per_second).map(|per_second| {
            let quota = Quota::per_second(per_second)
                .allow_burst(NonZeroU32::new(rate.burst).unwrap_or(per_second));
            RateLimiter::direct_with_clock(quota, clock.clone())
        }))
    }

    /// Takes `units` if they are there.
    pub fn take(&self, units: u32) -> bool {
        match (&self.0, NonZeroU32::new(units)) {
            (Some(limiter), Some(units)) => matches!(limiter.check_n(units), Ok(Ok(()))),
            _ => true,
        }
    }
}

/// One limit for each of many keys, in bounded memory.
pub struct KeyedLimiter<K: Hash + Eq> {
    rate: Rate,
    clock: Clock,
    limiters: Mutex<LruCache<K, Limiter>>,
}

impl<K: Hash + Eq> KeyedLimiter<K> {
    pub fn new(rate: Rate, clock: &Clock) -> Self {
        // Grown on demand: `LruCache::new` would reserve room for every key at once.
        let mut limiters = LruCache::unbounded();
        limiters.resize(REMEMBERED_KEYS);
        Self {
            rate,
            clock: clock.clone(),
            limiters: Mutex::new(limiters),
        }
    }

    pub fn allows(&self, key: K) -> bool {
        self.rate.per_second == 0
            || self
                .limiters
                .lock()
                .get_or_insert(key, || Limiter::new(self.rate, &self.clock))
                .take(1)
    }
}

/// What counts as one sender: an IPv4 address, or the /64 that an IPv6 host can pick addresses from at will.
pub fn address_key(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_spent_per_key_and_refills_with_time() {
        let clock = Clock::manual(1000);
        let limiter = KeyedLimiter::new(
            Rate {
                per_second: 2,
                burst: 5,
            },
            &clock,
        );
        let allowed = |key| (0..10).filter(|_| limiter.allows(key)).count();
        assert_eq!((allowed("a"), allowed("b"), allowed("a")), (5, 5, 0));
        clock.advance(Duration::from_secs(1));
        assert_eq!(allowed("a"), 2);
    }

    #[test]
    fn one_ipv6_network_is_one_sender() {
        let key = |text: &str| address_key(text.parse().unwrap());
        assert_eq!(key("2001:db8::1"), key("2001:db8::ffff:2"));
        assert_ne!(key("2001:db8::1"), key("2001:db8:0:1::1"));
        assert_ne!(key("::ffff:192.0.2.1"), key("::ffff:192.0.2.2"));
    }
}
