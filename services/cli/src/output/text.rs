//! Turning single values into something that can be printed.

use std::time::{Duration, UNIX_EPOCH};

use actrix_time::UnixTime;

/// The last second of the year 9999, beyond which RFC 3339 cannot write a time.
const MAX_PRINTABLE_TIME: UnixTime = UnixTime::from_secs(253_402_300_799);

/// Replaces control characters with spaces, so that text which an actor wrote cannot move the
/// cursor.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// Writes a time such as `2030-01-31T00:00:00Z`.
pub(crate) fn rfc3339(time: UnixTime) -> String {
    let since_epoch = time.min(MAX_PRINTABLE_TIME).since(UnixTime::EPOCH);
    humantime::format_rfc3339_seconds(UNIX_EPOCH + since_epoch).to_string()
}

/// A duration in milliseconds, rounded to `decimals` decimal places.
pub(crate) fn milliseconds(duration: Duration, decimals: u32) -> f64 {
    let steps_per_millisecond = f64::from(10_u32.pow(decimals));
    let steps = duration.as_secs_f64() * 1000.0 * steps_per_millisecond;
    steps.round() / steps_per_millisecond
}
