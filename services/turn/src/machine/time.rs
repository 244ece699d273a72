//! The two kinds of time that the machine is handed with each input.

use std::{
    ops::{Add, Sub},
    time::Duration,
};

use actrix_time::{Clock, UnixTime};

/// The present moment, on both the wall clock and the monotonic clock.
#[derive(Clone, Copy)]
pub(crate) struct Now {
    /// Credentials, keys and realms expire by this time.
    pub unix: UnixTime,
    /// Lifetimes run by this time, so that setting the host's clock cannot cut one short.
    pub monotonic: MonotonicTime,
}

impl Now {
    /// Reads both times from `clock`.
    pub(crate) fn on(clock: &Clock) -> Self {
        Self {
            unix: clock.now(),
            monotonic: MonotonicTime::from_secs(clock.monotonic().as_secs()),
        }
    }
}

/// A point in time that never goes back, in whole seconds since an arbitrary start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MonotonicTime(u64);

impl MonotonicTime {
    /// The earliest time.
    pub(crate) const START: Self = Self(0);

    /// The time `seconds` after the start.
    pub(super) fn from_secs(seconds: u64) -> Self {
        Self(seconds)
    }

    /// The seconds since the start.
    pub(super) fn as_secs(self) -> u64 {
        self.0
    }
}

impl Add<Duration> for MonotonicTime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_secs()))
    }
}

impl Sub<Duration> for MonotonicTime {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(duration.as_secs()))
    }
}
