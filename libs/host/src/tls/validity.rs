//! The period in which a certificate is valid, and when its end is near enough to be a fault.

use std::time::Duration;

use actrix_time::UnixTime;
use x509_cert::{Certificate, der::Decode, time::Time};

const SECONDS_PER_HOUR: u64 = 3600;

/// A certificate with at least this much life left is never a problem.
const RENEWAL_PERIOD: Duration = Duration::from_secs(14 * 24 * SECONDS_PER_HOUR);

/// Nor is one that has its whole life divided by this left. Issuers renew with about a third to
/// go, so a certificate that lives only for days is not reported while its renewal is on time.
const RENEWAL_DIVISOR: u32 = 5;

/// The first and the last second at which a certificate is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    pub not_before: UnixTime,
    pub not_after: UnixTime,
}

/// The reason why a certificate needs an operator.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum LifeProblem {
    #[error("it expired {} ago", in_words(*.0))]
    Expired(Duration),
    #[error("it expires in {}, and has not been renewed", in_words(*.0))]
    ExpiresSoon(Duration),
}

impl Validity {
    /// Reads the dates of a certificate in DER form. Gives `None` if it does not parse.
    pub(super) fn of(der: &[u8]) -> Option<Self> {
        let dates = Certificate::from_der(der).ok()?.tbs_certificate.validity;
        let to_unix_time = |time: Time| UnixTime::EPOCH + time.to_unix_duration();
        Some(Self {
            not_before: to_unix_time(dates.not_before),
            not_after: to_unix_time(dates.not_after),
        })
    }

    /// The certificate's problem at `now`, if it has expired or is overdue for renewal.
    pub fn problem_at(self, now: UnixTime) -> Option<LifeProblem> {
        if now > self.not_after {
            return Some(LifeProblem::Expired(now.since(self.not_after)));
        }

        let life = self.not_after.since(self.not_before);
        let left = self.not_after.since(now);
        let is_overdue = left < RENEWAL_PERIOD && left < life / RENEWAL_DIVISOR;
        is_overdue.then_some(LifeProblem::ExpiresSoon(left))
    }
}

/// Rounds a duration down to days, hours or minutes, whichever gives a number of at least two.
fn in_words(duration: Duration) -> String {
    let minutes = duration.as_secs() / 60;
    let hours = duration.as_secs() / SECONDS_PER_HOUR;
    let days = hours / 24;

    if days >= 2 {
        format!("{days} days")
    } else if hours >= 2 {
        format!("{hours} hours")
    } else if minutes >= 2 {
        format!("{minutes} minutes")
    } else {
        "under 2 minutes".to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: Duration = Duration::from_secs(24 * SECONDS_PER_HOUR);

    /// The problem, in words, of a certificate that lives for `life` and has reached `age`.
    fn problem(life: Duration, age: Duration) -> Option<String> {
        let not_before = UnixTime::from_secs(1_800_000_000);
        let validity = Validity {
            not_before,
            not_after: not_before + life,
        };
        let problem = validity.problem_at(not_before + age)?;
        Some(problem.to_string())
    }

    #[test]
    fn a_long_lived_certificate_is_a_problem_in_its_last_fourteen_days() {
        assert_eq!(problem(365 * DAY, 351 * DAY), None);
        assert_eq!(
            problem(365 * DAY, 352 * DAY).unwrap(),
            "it expires in 13 days, and has not been renewed"
        );
    }

    #[test]
    fn a_short_lived_certificate_is_a_problem_in_its_last_fifth() {
        assert_eq!(problem(5 * DAY, Duration::ZERO), None);
        assert_eq!(problem(5 * DAY, 4 * DAY), None);
        assert_eq!(
            problem(5 * DAY, 4 * DAY + DAY / 2).unwrap(),
            "it expires in 12 hours, and has not been renewed"
        );
    }

    #[test]
    fn an_expired_certificate_says_for_how_long() {
        assert_eq!(problem(DAY, 4 * DAY).unwrap(), "it expired 3 days ago");
    }
}
