//! Key rotation: replacing the key that issues credentials before it expires.
//!
//! Every replica comes to the same decision, and ks acts only on the first request.

use std::{sync::LazyLock, time::Duration};

use actrix_cache::KeyCache;
use actrix_identity::{KeyId, KeyIndex, KeyInfo, turn::MAX_CREATION_LEAD};
use actrix_telemetry::metrics::{self, Gauge};
use actrix_time::{Clock, UnixTime};
use tracing::Instrument;

use crate::ks_client::KsClient;

/// The least time before its expiry at which a key is replaced.
const MIN_LEAD: Duration = Duration::from_secs(1);
/// The most time before its expiry at which a key is replaced.
const MAX_LEAD: Duration = Duration::from_secs(600);
/// A check costs nothing until a rotation is due, so one interval suits keys of any life.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// Of this many failures in a row, only the first is logged.
const FAILURES_PER_REPORT: u32 = 40;

static KEY_AGE: LazyLock<Gauge> =
    LazyLock::new(|| metrics::register("key_age_seconds", "Age of the current key"));

static OVERDUE: LazyLock<Gauge> = LazyLock::new(|| {
    metrics::register(
        "key_rotation_overdue",
        "1 while a rotation is due and has not succeeded",
    )
});

/// The task that asks ks for the first key, and for a new one whenever that is due.
pub(crate) struct KeyRotation {
    ks: KsClient,
    keys: KeyCache,
    clock: Clock,
    /// The age at which a key is replaced even if it is far from its expiry.
    max_key_age: Option<Duration>,
    /// How many rotations have failed since the last check at which none was due.
    failures: u32,
    /// When this replica first saw the current key.
    sighting: Option<Sighting>,
}

/// The moment at which a key was first seen to be the current one.
#[derive(Clone, Copy)]
struct Sighting {
    key: KeyId,
    /// The reading of the monotonic clock, which no correction of the time can move.
    monotonic: Duration,
}

impl KeyRotation {
    /// If `max_key_age` is `None` or zero, a key is replaced only near its expiry.
    pub(crate) fn new(
        ks: KsClient,
        keys: KeyCache,
        clock: Clock,
        max_key_age: Option<Duration>,
    ) -> Self {
        Self {
            ks,
            keys,
            clock,
            max_key_age: max_key_age.filter(|age| !age.is_zero()),
            failures: 0,
            sighting: None,
        }
    }

    /// Checks at each change of the keys and at each interval, until the task is cancelled.
    pub(crate) async fn run(mut self) {
        let mut changes = self.keys.changes();
        while changes.wait_for(|loaded| *loaded).await.is_ok() {
            self.rotate_if_due().await;
            OVERDUE.set((self.failures > 0).into());

            _ = tokio::time::timeout(CHECK_INTERVAL, changes.changed()).await;
        }
    }

    /// Reports the newest key's age, and has ks replace the key if that is due.
    async fn rotate_if_due(&mut self) {
        let index = KeyIndex::clone(&self.keys.index());
        let now = self.clock.now();

        let current = index.current(now);
        let key_time = match current {
            Some(key) => time_for_key(key, self.seen_for(key.id), now),
            None => now,
        };

        let key_age = match index.keys.last() {
            Some(newest) => key_time.since(newest.created_at),
            None => Duration::ZERO,
        };
        KEY_AGE.set(key_age.as_secs() as i64);

        if !is_due(current, self.max_key_age, key_time) {
            self.failures = 0;
            return;
        }

        let span = tracing::info_span!("rotate key", service = "ais");
        let Err(status) = self.ks.replace(index.newest).instrument(span).await else {
            return;
        };

        if self.failures.is_multiple_of(FAILURES_PER_REPORT) {
            let issuing = match current {
                Some(_) => "goes on until the key expires",
                None => "has stopped",
            };
            tracing::error!(
                cause = status.message(),
                "cannot rotate the key; issuing {issuing}"
            );
        }
        self.failures = self.failures.saturating_add(1);
    }

    /// How long this replica has seen `key` as the current key.
    fn seen_for(&mut self, key: KeyId) -> Duration {
        let monotonic = self.clock.monotonic();
        let earlier = self.sighting.filter(|sighting| sighting.key == key);
        let sighting = earlier.unwrap_or(Sighting { key, monotonic });

        self.sighting = Some(sighting);
        monotonic.saturating_sub(sighting.monotonic)
    }
}

/// The time by which to judge the age of `key`, which has been seen as current for `seen_for`.
///
/// That is `now`, unless the key is dated too late for what has been seen of it. Then the clock was
/// ahead when the key was made, or is behind now. The key is not replaced at once, because a clock
/// that is behind would give its successor an expiry in the past.
fn time_for_key(key: &KeyInfo, seen_for: Duration, now: UnixTime) -> UnixTime {
    let by_sighting = key.created_at + seen_for;
    if by_sighting > now + MAX_CREATION_LEAD {
        return by_sighting;
    }
    now
}

/// Whether a new key is needed: there is no `current` one, or it is near its expiry or too old.
fn is_due(current: Option<&KeyInfo>, max_key_age: Option<Duration>, now: UnixTime) -> bool {
    let Some(key) = current else {
        return true;
    };
    // A key is never replaced within the second in which it was made.
    if now <= key.created_at {
        return false;
    }

    let is_too_old = max_key_age.is_some_and(|max_age| now >= key.created_at + max_age);
    is_too_old || is_near_expiry(key, now)
}

/// Whether the key is in the last quarter of its life, and within [`MAX_LEAD`] of its expiry.
fn is_near_expiry(key: &KeyInfo, now: UnixTime) -> bool {
    let Some(expires_at) = key.expires_at else {
        return false;
    };
    let life = expires_at.since(key.created_at);
    let lead = (life / 4).clamp(MIN_LEAD, MAX_LEAD);
    now + lead >= expires_at
}

#[cfg(test)]
mod tests {
    use super::*;

    const CREATED_AT: UnixTime = UnixTime::from_secs(1_800_000_000);

    fn seconds(count: u64) -> Option<Duration> {
        Some(Duration::from_secs(count))
    }

    /// The age at which a key with this life is first due. A life of `None` never ends.
    fn age_when_due(life: Option<Duration>, max_key_age: Option<Duration>) -> Option<Duration> {
        age_when_due_from(CREATED_AT, life, max_key_age)
    }

    /// The same, on a clock that shows `start` just after the key was made.
    fn age_when_due_from(
        start: UnixTime,
        life: Option<Duration>,
        max_key_age: Option<Duration>,
    ) -> Option<Duration> {
        let key = KeyInfo {
            id: KeyId(1),
            created_at: CREATED_AT,
            expires_at: life.map(|life| CREATED_AT + life),
            tolerance: Duration::ZERO,
            revoked: false,
        };

        let mut ages = (0..100_000).map(Duration::from_secs);
        ages.find(|&age| {
            is_due(
                Some(&key),
                max_key_age,
                time_for_key(&key, age, start + age),
            )
        })
    }

    #[test]
    fn a_key_from_a_clock_that_was_ahead_is_replaced_at_the_usual_age() {
        let corrected = CREATED_AT - Duration::from_hours(48);
        let day = seconds(86_400);
        assert_eq!(age_when_due_from(corrected, day, None), seconds(85_800));
        assert_eq!(
            age_when_due_from(corrected, day, seconds(100)),
            seconds(100)
        );
        assert_eq!(age_when_due_from(corrected, None, None), None);
    }

    #[test]
    fn a_key_is_replaced_ten_minutes_early_or_a_quarter_of_a_short_life() {
        assert_eq!(age_when_due(seconds(86_400), None), seconds(85_800));
        assert_eq!(age_when_due(seconds(60), None), seconds(45));
        assert_eq!(age_when_due(seconds(2), None), seconds(1));
        assert_eq!(age_when_due(None, None), None);
    }

    #[test]
    fn a_key_is_due_when_there_is_none() {
        assert!(is_due(None, None, UnixTime::EPOCH));
    }

    #[test]
    fn periodic_rotation_comes_first_if_it_is_sooner() {
        let max_key_age = seconds(100);
        assert_eq!(age_when_due(seconds(86_400), max_key_age), seconds(100));
        assert_eq!(age_when_due(seconds(60), max_key_age), seconds(45));
        assert_eq!(age_when_due(None, max_key_age), seconds(100));
    }
}
