//! Time as capability tokens count it, in nanoseconds since the Unix epoch.

use std::time::Duration;

use actrix_capability::{SECOND, Token};
use actrix_time::{Clock, UnixTime};

pub(super) fn now_in_nanos() -> u64 {
    Clock::system().unix_nanos()
}

/// The time that is `duration` from now, or the latest time that a token can hold.
pub(super) fn from_now_in_nanos(duration: Duration) -> u64 {
    let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
    now_in_nanos().saturating_add(nanos)
}

/// The second in which `token` expires.
pub(super) fn expiry(token: &Token) -> UnixTime {
    UnixTime::from_secs(token.expires_at() / SECOND)
}
