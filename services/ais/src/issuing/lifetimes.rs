//! How long the things that ais issues last.

use std::time::Duration;

use actrix_time::UnixTime;

use crate::registrations::Registration;

/// The lengths of time that go into each credential.
#[derive(Clone, Copy)]
pub(crate) struct Lifetimes {
    pub credential_ttl: Duration,
    /// The life that the operator has set for renewal tokens. It is raised if it is too short.
    pub renewal_ttl: Duration,
    /// How long after its expiry a renewal token is still taken for a reissue.
    pub reissue_window: Duration,
    /// How often an actor is told to ping.
    pub heartbeat_interval: Duration,
}

impl Lifetimes {
    /// When a credential that is issued at `issued_at` expires.
    ///
    /// It never outlasts the capability chain that admitted its actor.
    pub(super) fn credential_expiry(
        &self,
        registration: &Registration,
        issued_at: UnixTime,
    ) -> UnixTime {
        registration.limit_to_admission(issued_at + self.credential_ttl)
    }

    /// How long a renewal token lasts, which is at least twice [`Self::min_renewal_margin`].
    pub(super) fn renewal_token_ttl(&self) -> Duration {
        let shortest = self.min_renewal_margin().saturating_mul(2);
        self.renewal_ttl.max(shortest)
    }

    /// When a renewal token expires whose life counts from `start`. The registration expires with
    /// it, and is never made shorter.
    pub(super) fn successor_expiry(
        &self,
        registration: &Registration,
        start: UnixTime,
    ) -> UnixTime {
        registration
            .expires_at
            .max(start + self.renewal_token_ttl())
    }

    /// Whether a renewal at `now` should replace a token that expires at `expires_at`.
    ///
    /// A token is replaced in the last quarter of its life, or earlier if credentials are long.
    pub(super) fn renewal_token_is_ending(&self, expires_at: UnixTime, now: UnixTime) -> bool {
        let last_quarter = self.renewal_token_ttl() / 4;
        let margin = last_quarter.max(self.min_renewal_margin());
        expires_at <= now + margin
    }

    /// The least life that a token must have left after a renewal. It is more than a credential's
    /// life, so that no credential outlasts its registration.
    fn min_renewal_margin(&self) -> Duration {
        self.credential_ttl.saturating_add(Duration::from_secs(1))
    }
}
