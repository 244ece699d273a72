//! The two generations of the actr protocol.

use std::time::Duration;

/// The generation of the protocol that an actor speaks. The two cannot talk to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Generation {
    /// actr 0.1, whose credential is an encrypted token that the actor cannot read.
    Sealed,
    /// actr 0.4 and 0.5, whose credential is a set of claims signed with Ed25519.
    Signed,
}

impl Generation {
    /// The heartbeat interval to give an actor: `configured`, or the generation's minimum if that
    /// is longer.
    ///
    /// The sealed SDK waits `floor(0.4 * interval)` seconds for a pong. With an interval below 3
    /// seconds it would not wait at all, and would never see a warning that a pong carries.
    pub fn heartbeat_interval(self, configured: Duration) -> Duration {
        let minimum = match self {
            Self::Sealed => Duration::from_secs(3),
            Self::Signed => Duration::from_secs(1),
        };
        configured.max(minimum)
    }

    /// The same as [`Self::heartbeat_interval`], with both intervals in seconds.
    pub fn heartbeat(self, configured: u64) -> u64 {
        let configured = Duration::from_secs(configured);
        self.heartbeat_interval(configured).as_secs()
    }

    /// The word for this generation in logs and metrics: `sealed` or `signed`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sealed => "sealed",
            Self::Signed => "signed",
        }
    }
}
