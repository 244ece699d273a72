//! The load that an actor reports in its pings, kept so that a route can read it without a lock.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use actrix_proto::mesh::Load;
use parking_lot::Mutex;

/// The stored availability of an actor that has not pinged yet.
const UNREPORTED: u32 = u32::MAX;

/// How bad an actor's availability, or the state of its dependencies, is.
///
/// It is the number of the protocol's state, which is 0 for the best and rises from there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Severity(pub u32);

/// The figures of an actor's latest ping.
pub(crate) struct ReportedLoad {
    /// This is a [`Severity`], or [`UNREPORTED`].
    availability: AtomicU32,
    /// This and the next field hold the bits of a float that is not negative. Such bits are in the
    /// same order as the floats.
    power_reserve: AtomicU32,
    mailbox_backlog: AtomicU32,
    /// The serial numbers of the clients that the actor wants routed back to it.
    sticky_clients: Mutex<Vec<u64>>,
}

impl Default for ReportedLoad {
    /// The load that is assumed until the first ping: no power in reserve, and a full mailbox.
    fn default() -> Self {
        Self {
            availability: AtomicU32::new(UNREPORTED),
            power_reserve: AtomicU32::new(0f32.to_bits()),
            mailbox_backlog: AtomicU32::new(1f32.to_bits()),
            sticky_clients: Mutex::default(),
        }
    }
}

impl ReportedLoad {
    /// Stores a ping's figures, and returns whether any has changed. A load without an availability
    /// belongs to an actor that has not pinged, and is ignored.
    pub(crate) fn update(&self, load: Load) -> bool {
        let Some(availability) = load.availability else {
            return false;
        };
        let power_reserve = ordered_bits(load.power_reserve, 0.0);
        let mailbox_backlog = ordered_bits(load.mailbox_backlog, f32::MAX);

        let mut sticky_clients = self.sticky_clients.lock();
        let is_unchanged = *sticky_clients == load.sticky
            && self.availability.load(Relaxed) == availability
            && self.power_reserve.load(Relaxed) == power_reserve
            && self.mailbox_backlog.load(Relaxed) == mailbox_backlog;
        if is_unchanged {
            return false;
        }

        self.availability.store(availability, Relaxed);
        self.power_reserve.store(power_reserve, Relaxed);
        self.mailbox_backlog.store(mailbox_backlog, Relaxed);
        *sticky_clients = load.sticky;
        true
    }

    /// The figures as other replicas are told them.
    pub(crate) fn to_wire(&self) -> Load {
        Load {
            availability: self.availability().map(|severity| severity.0),
            power_reserve: f32::from_bits(self.power_reserve.load(Relaxed)),
            mailbox_backlog: f32::from_bits(self.mailbox_backlog.load(Relaxed)),
            sticky: self.sticky_clients.lock().clone(),
        }
    }

    /// Returns `None` until the actor has pinged.
    pub(super) fn availability(&self) -> Option<Severity> {
        match self.availability.load(Relaxed) {
            UNREPORTED => None,
            state => Some(Severity(state)),
        }
    }

    /// A number that is lower for an actor with more power in reserve.
    pub(super) fn power_reserve_rank(&self) -> u32 {
        !self.power_reserve.load(Relaxed)
    }

    /// A number that is lower for an actor with a shorter backlog.
    pub(super) fn mailbox_backlog_rank(&self) -> u32 {
        self.mailbox_backlog.load(Relaxed)
    }

    pub(super) fn has_sticky_client(&self, serial: u64) -> bool {
        self.sticky_clients.lock().contains(&serial)
    }
}

/// The bits of a figure. A negative one counts as zero, and one that is not finite as `worst`.
fn ordered_bits(figure: f32, worst: f32) -> u32 {
    if !figure.is_finite() {
        return worst.to_bits();
    }
    // `abs` clears the sign bit of a negative zero, which `max` may let through.
    figure.max(0.0).abs().to_bits()
}
