//! The parts of the service that a session works with.

use std::sync::Arc;

use actrix_cache::StandingCache;
use actrix_host::{Lifecycle, Rate};
use actrix_proto::mesh::listing::Location;
use actrix_time::Clock;

use crate::{
    ais::AisClient,
    forwarding::{CapabilityForwarder, SignalForwarder},
    limits::Limiters,
    open_connections::OpenConnections,
    presence::Presence,
    tap::Taps,
    timing::Timing,
    verifier::Verifier,
};

/// Every part that a session calls, and the settings that it reads.
///
/// This has no behaviour of its own. It exists so that a session holds one pointer instead of one
/// for each part, which keeps an idle connection small.
pub(crate) struct Parts {
    pub presence: Arc<Presence>,
    pub signals: Arc<SignalForwarder>,
    pub capabilities: Arc<CapabilityForwarder>,
    pub ais: Arc<AisClient>,
    pub verifier: Verifier,
    pub connections: Arc<OpenConnections>,
    pub limiters: Arc<Limiters>,
    pub taps: Arc<Taps>,
    pub standing: StandingCache,
    pub timing: Timing,
    /// The rate at which one connection may send messages.
    pub messages_per_actor: Rate,
    /// The location that is assumed for actors that give none.
    pub default_location: Option<Location>,
    pub clock: Clock,
    pub lifecycle: Lifecycle,
}
