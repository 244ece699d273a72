//! The service's Prometheus metrics.

use std::sync::LazyLock;

use actrix_telemetry::metrics::{Counter, Counters, Gauge, register};

/// The number of allocations, over all workers.
pub(crate) static ALLOCATIONS: LazyLock<Gauge> =
    LazyLock::new(|| register("turn_allocations", "Live allocations"));

/// The number of ports for relayed transport addresses, which is the most allocations there can be.
pub(crate) static PORTS: LazyLock<Gauge> =
    LazyLock::new(|| register("turn_ports", "Relay ports in the configured range"));

/// The requests, labelled by method and outcome.
static REQUESTS: LazyLock<Counters<2>> =
    LazyLock::new(|| register("turn_requests", "STUN and TURN requests, by outcome"));

/// The totals of all the [`Traffic`] that workers have reported.
static TRAFFIC: LazyLock<TrafficCounters> = LazyLock::new(TrafficCounters::register);

/// Counts one STUN or TURN request.
pub(crate) fn count_request(method: &'static str, outcome: &'static str) {
    let labels = [("method", method), ("outcome", outcome)];
    REQUESTS.get_or_create(&labels).inc();
}

/// What one worker has relayed and dropped in one iteration of its event loop.
///
/// A worker counts here and reports once in each iteration, so that the workers do not write to a
/// shared cache line for each packet.
#[derive(Default)]
pub(crate) struct Traffic {
    pub to_peer: Volume,
    pub to_client: Volume,
    /// The number of packets that were dropped, in either direction.
    pub dropped: u64,
}

impl Traffic {
    /// Adds these counts to the process's metrics.
    pub(crate) fn report(&self) {
        let counters = &*TRAFFIC;
        counters.to_peer.add(&self.to_peer);
        counters.to_client.add(&self.to_client);
        add_unless_zero(&counters.dropped, self.dropped);
    }
}

/// How much has been relayed in one direction.
#[derive(Default)]
pub(crate) struct Volume {
    pub packets: u64,
    /// The bytes of payload, without any header.
    bytes: u64,
}

impl Volume {
    /// Counts one packet that carries `payload`.
    pub(crate) fn count(&mut self, payload: &[u8]) {
        self.packets += 1;
        self.bytes += payload.len() as u64;
    }
}

/// The counters that [`Traffic`] is reported to.
struct TrafficCounters {
    to_peer: VolumeCounters,
    to_client: VolumeCounters,
    dropped: Counter,
}

impl TrafficCounters {
    fn register() -> Self {
        let packets: Counters<1> = register("turn_packets", "Relayed packets");
        let bytes: Counters<1> = register("turn_bytes", "Relayed payload bytes");
        let dropped = register(
            "turn_dropped_packets",
            "Packets without a permission, over the bandwidth cap, or unsendable",
        );

        let counters_for = |direction: &'static str| {
            let labels = [("direction", direction)];
            let packets = packets.get_or_create(&labels).clone();
            let bytes = bytes.get_or_create(&labels).clone();
            VolumeCounters { packets, bytes }
        };
        Self {
            to_peer: counters_for("to_peer"),
            to_client: counters_for("to_client"),
            dropped,
        }
    }
}

/// The counters that one direction's [`Volume`] is reported to.
struct VolumeCounters {
    packets: Counter,
    bytes: Counter,
}

impl VolumeCounters {
    fn add(&self, volume: &Volume) {
        add_unless_zero(&self.packets, volume.packets);
        add_unless_zero(&self.bytes, volume.bytes);
    }
}

/// Adds `amount` to `counter`. Adding zero would still take the cache line from the other workers.
fn add_unless_zero(counter: &Counter, amount: u64) {
    if amount > 0 {
        counter.inc_by(amount);
    }
}
