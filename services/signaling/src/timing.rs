//! The deadlines and time-outs that follow from the heartbeat and from a credential's lifetime.

use std::time::Duration;

use actrix_identity::{ActorId, Generation, Standing};
use actrix_proto::mesh::realm::Admission;
use actrix_time::UnixTime;

/// A connection that claims no identity has this long to register or to show a credential.
const ANONYMOUS_TIMEOUT: Duration = Duration::from_secs(30);
/// A connection that claims an identity has at least this long to show a live credential.
const MIN_AUTHENTICATION_TIMEOUT: Duration = Duration::from_secs(10);
/// Browsers ping at this interval, whatever they are told.
const BROWSER_HEARTBEAT_INTERVAL: Duration = Duration::from_secs(25);
/// An actor may be silent for at least this long before it is unlisted.
const MIN_SILENCE_TIMEOUT: Duration = Duration::from_secs(60);
/// An actor is told to renew at most this long before expiry, unless its heartbeat is slow.
const MAX_RENEWAL_LEAD: Duration = Duration::from_secs(300);

/// Drops the fraction of a second from a length of time.
pub(crate) fn whole_seconds(duration: Duration) -> Duration {
    Duration::from_secs(duration.as_secs())
}

/// Works out how long actors are given to ping, to authenticate and to renew.
#[derive(Clone, Copy)]
pub(crate) struct Timing {
    heartbeat: Duration,
    credential_ttl: Duration,
}

impl Timing {
    /// Both lengths count in whole seconds, as the protocol does.
    pub(crate) fn new(heartbeat: Duration, credential_ttl: Duration) -> Self {
        Self {
            heartbeat: whole_seconds(heartbeat),
            credential_ttl: whole_seconds(credential_ttl),
        }
    }

    /// The interval at which actors are asked to ping.
    pub(crate) fn suggested_heartbeat(&self) -> Duration {
        self.heartbeat
    }

    /// The interval at which the SDK of a generation really pings.
    fn actual_heartbeat(&self, generation: Generation) -> Duration {
        generation.heartbeat_interval(self.heartbeat)
    }

    /// The longest that an actor may take between pings. Only an open realm can have browsers.
    fn slowest_heartbeat(&self, actor: &ActorId, standing: &Standing, now: UnixTime) -> Duration {
        let heartbeat = self.actual_heartbeat(actor.generation());
        let realm = standing.realm(actor.realm, now);
        let is_realm_open = realm.is_ok_and(|realm| realm.admission() == Admission::Open);

        if is_realm_open && actor.generation() == Generation::Signed {
            heartbeat.max(BROWSER_HEARTBEAT_INTERVAL)
        } else {
            heartbeat
        }
    }

    /// The time by which a connection must show a live credential. One that has `claimed` an
    /// identity may need a heartbeat to be refused, then a renewal, and then another heartbeat.
    pub(crate) fn authentication_deadline(
        &self,
        claimed: Option<&ActorId>,
        standing: &Standing,
        now: UnixTime,
    ) -> UnixTime {
        let Some(actor) = claimed else {
            return now + ANONYMOUS_TIMEOUT;
        };
        let four_heartbeats = 4 * self.slowest_heartbeat(actor, standing, now);
        now + four_heartbeats.max(MIN_AUTHENTICATION_TIMEOUT)
    }

    /// How long an actor stays listed after its credential has expired. A browser renews only after
    /// a refusal, and shows the new credential a heartbeat later.
    pub(crate) fn expiry_grace(
        &self,
        actor: &ActorId,
        standing: &Standing,
        now: UnixTime,
    ) -> Duration {
        2 * self.slowest_heartbeat(actor, standing, now)
    }

    /// How long an actor may send nothing before it is unlisted.
    pub(crate) fn silence_timeout(&self) -> Duration {
        // The sealed generation never pings more often than the signed one.
        let three_heartbeats = 3 * self.actual_heartbeat(Generation::Sealed);
        three_heartbeats.max(MIN_SILENCE_TIMEOUT)
    }

    /// How long before its credential expires an actor is told to renew. The SDKs renew only when
    /// they are told to, so they are told while at least two heartbeats remain.
    pub(crate) fn renewal_lead(&self, generation: Generation) -> Duration {
        let third_of_lifetime = Duration::from_secs(self.credential_ttl.as_secs() / 3);
        let two_heartbeats = 2 * self.actual_heartbeat(generation);
        third_of_lifetime.min(MAX_RENEWAL_LEAD).max(two_heartbeats)
    }
}
