//! Answers an actor's ping: stores the load that it reports, and tells it when to renew.

use std::time::Duration;

use actrix_identity::{ActorId, KeyState};
use actrix_proto::{
    actr::{
        CredentialWarning, Ping, Pong, ServiceAvailabilityState, credential_warning::WarningType,
    },
    mesh::Load,
};
use actrix_time::UnixTime;

use super::authentication::{Caller, LiveCredential};
use crate::{presence::Presence, timing::Timing};

/// The most clients that an actor may ask to have routed back to it. Further ones are ignored.
const MAX_STICKY_CLIENTS: usize = 256;

/// Stores the load that a ping reports, and returns the answer to it.
pub(super) fn answer_ping(
    presence: &Presence,
    timing: &Timing,
    caller: &Caller,
    ping: &Ping,
    now: UnixTime,
) -> Pong {
    presence.report_load(&caller.entry, reported_load(ping));

    let lead = timing.renewal_lead(caller.entry.id.generation());
    let warning = renewal_warning(caller.credential, lead, now);
    Pong {
        seq: now.as_secs(),
        suggest_interval_secs: Some(timing.suggested_heartbeat().as_secs() as u32),
        credential_warning: warning.map(|message| CredentialWarning {
            // The protocol has no other type of warning.
            r#type: WarningType::KeyInTolerancePeriod.into(),
            message: message.into(),
        }),
    }
}

/// The load in a ping. An unknown availability counts as the worst, and a malformed id is skipped.
fn reported_load(ping: &Ping) -> Load {
    let availability = ServiceAvailabilityState::try_from(ping.availability)
        .unwrap_or(ServiceAvailabilityState::Unavailable);

    let mut sticky = Vec::new();
    for id in ping.sticky_client_ids.iter().take(MAX_STICKY_CLIENTS) {
        if let Ok(client) = id.parse::<ActorId>() {
            sticky.push(client.serial);
        }
    }

    Load {
        availability: Some(availability as u32),
        power_reserve: ping.power_reserve,
        mailbox_backlog: ping.mailbox_backlog,
        sticky,
    }
}

/// The words that tell an actor to renew, if its key has been replaced or its credential expires
/// within `lead`.
fn renewal_warning(
    credential: LiveCredential,
    lead: Duration,
    now: UnixTime,
) -> Option<&'static str> {
    if credential.key_state == KeyState::Tolerance {
        Some("the credential's key has been replaced; renew now")
    } else if credential.valid_until <= now + lead {
        Some("the credential is about to expire; renew now")
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use actrix_identity::Generation;

    use super::*;

    /// How many seconds a credential has left when its actor is first warned.
    fn first_warning(key_state: KeyState, ttl_seconds: u64, heartbeat_seconds: u64) -> Option<u64> {
        let now = UnixTime::from_secs(5000);
        let timing = Timing::new(
            Duration::from_secs(heartbeat_seconds),
            Duration::from_secs(ttl_seconds),
        );
        let lead = timing.renewal_lead(Generation::Signed);

        (0..=ttl_seconds).rev().find(|seconds_left| {
            let credential = LiveCredential {
                key_state,
                valid_until: now + Duration::from_secs(*seconds_left),
            };
            renewal_warning(credential, lead, now).is_some()
        })
    }

    #[test]
    fn the_warning_starts_five_minutes_a_third_of_the_life_or_two_heartbeats_ahead() {
        assert_eq!(first_warning(KeyState::Active, 3600, 30), Some(300));
        assert_eq!(first_warning(KeyState::Active, 300, 30), Some(100));
        assert_eq!(first_warning(KeyState::Active, 12, 3), Some(6));
        assert_eq!(first_warning(KeyState::Tolerance, 3600, 30), Some(3600));
    }
}
