use std::{
    fmt,
    ops::{Add, Sub},
    time::Duration,
};

use serde::{Deserialize, Serialize};

/// A point in time, in whole seconds since the Unix epoch.
///
/// Arithmetic saturates and drops fractions of a second, so a time from outside cannot overflow.
/// It is displayed and serialized as the number of seconds.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct UnixTime(u64);

impl UnixTime {
    /// The earliest time: the start of 1970.
    pub const EPOCH: Self = Self(0);
    /// The latest time, which is never reached.
    pub const MAX: Self = Self(u64::MAX);

    /// The time `seconds` after the epoch.
    pub const fn from_secs(seconds: u64) -> Self {
        Self(seconds)
    }

    /// The seconds since the epoch.
    pub const fn as_secs(self) -> u64 {
        self.0
    }

    /// Reads a signed number, as databases and `Timestamp`s hold. A negative one is the epoch.
    pub fn from_i64(seconds: i64) -> Self {
        Self(u64::try_from(seconds).unwrap_or(0))
    }

    /// The seconds as a signed number, for a database or a `Timestamp`.
    pub fn as_i64(self) -> i64 {
        i64::try_from(self.0).unwrap_or(i64::MAX)
    }

    /// Reads a field in which 0 means "never".
    pub fn unless_zero(seconds: u64) -> Option<Self> {
        (seconds != 0).then_some(Self(seconds))
    }

    /// The time from `earlier` to this one, or zero if `earlier` is in fact later.
    pub const fn since(self, earlier: Self) -> Duration {
        Duration::from_secs(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for UnixTime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_secs()))
    }
}

impl Sub<Duration> for UnixTime {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(duration.as_secs()))
    }
}

impl fmt::Display for UnixTime {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_and_conversions_saturate() {
        let second = Duration::from_secs(1);
        assert_eq!(UnixTime::MAX + second, UnixTime::MAX);
        assert_eq!(UnixTime::EPOCH - second, UnixTime::EPOCH);
        assert_eq!(UnixTime::EPOCH.since(UnixTime::MAX), Duration::ZERO);
        assert_eq!(UnixTime::from_i64(-5), UnixTime::EPOCH);
        assert_eq!(UnixTime::MAX.as_i64(), i64::MAX);
    }
}
