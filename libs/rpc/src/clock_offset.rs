//! How far another host's clock is from this one's.

use std::{fmt, time::Duration};

/// Clocks that differ by more than this are a fault. It is well below the difference at which a
/// server refuses a credential, so that an operator hears of a drift before calls fail.
const MAX_HEALTHY_OFFSET: Duration = Duration::from_secs(10);

/// The least by which another clock must differ from this one. The time that a message took never
/// counts as a difference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClockOffset {
    /// This is positive if the other clock is ahead.
    millis: i64,
}

impl ClockOffset {
    /// The offset of a clock that showed `theirs` at some moment between `earliest` and `latest` by
    /// this host's clock. All three are times since the Unix epoch.
    pub fn of_reading(theirs: Duration, earliest: Duration, latest: Duration) -> Self {
        let millis = |span: Duration| i64::try_from(span.as_millis()).unwrap_or(i64::MAX);
        let ahead = millis(theirs.saturating_sub(latest));
        let behind = millis(earliest.saturating_sub(theirs));
        Self {
            millis: ahead - behind,
        }
    }

    /// The offset of this clock from `other`, where both were measured from the same host.
    pub fn relative_to(self, other: Self) -> Self {
        Self {
            millis: self.millis.saturating_sub(other.millis),
        }
    }

    /// Whether the clocks differ by enough to be a fault.
    pub fn is_too_large(self) -> bool {
        self.size() > MAX_HEALTHY_OFFSET
    }

    /// By how much the clocks differ, in either direction.
    pub fn size(self) -> Duration {
        Duration::from_millis(self.millis.unsigned_abs())
    }
}

impl fmt::Display for ClockOffset {
    /// Writes words such as "12 s ahead of", which the name of this host's clock is to follow.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.size().as_secs_f64().round();
        let direction = if self.millis < 0 {
            "behind"
        } else {
            "ahead of"
        };
        write!(formatter, "{seconds} s {direction}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The offset of a clock that showed `theirs` during a call from second 100 to second 130.
    fn offset(theirs: u64) -> ClockOffset {
        let at = Duration::from_secs;
        ClockOffset::of_reading(at(theirs), at(100), at(130))
    }

    #[test]
    fn a_slow_answer_is_no_difference_between_the_clocks() {
        for theirs in [90, 100, 130, 140] {
            assert!(!offset(theirs).is_too_large(), "{theirs}");
        }
        for theirs in [0, 89, 141, u64::MAX] {
            assert!(offset(theirs).is_too_large(), "{theirs}");
        }
    }

    #[test]
    fn an_offset_says_which_clock_is_ahead() {
        assert_eq!(offset(150).to_string(), "20 s ahead of");
        assert_eq!(offset(70).to_string(), "30 s behind");
        assert_eq!(
            offset(70).relative_to(offset(150)).to_string(),
            "50 s behind"
        );
    }
}
