use std::sync::LazyLock;

use actrix_telemetry::metrics::{Counter, Counters, Gauge, register};

pub(crate) static ALLOCATIONS: LazyLock<Gauge> =
    LazyLock::new(|| register("turn_allocations", "Live allocations"));
pub(crate) static PORTS: LazyLock<Gauge> =
    LazyLock::new(|| register("turn_ports", "Relay ports in the configured range"));
pub(crate) static REQUESTS: LazyLock<Counters<2>> =
    LazyLock::new(|| register("turn_requests", "STUN and TURN requests, by outcome"));

/// What a worker has relayed since it last reported: towards peers, then towards clients.
#[derive(Default)]
pub(crate) struct Traffic {
    pub packets: [u64; 2],
    pub bytes: [u64; 2],
    pub dropped: u64,
}

impl Traffic {
    pub(crate) const TO_PEER: usize = 0;
    pub(crate) const TO_CLIENT: usize = 1;

    pub(crate) fn count(&mut self, direction: usize, bytes: usize) {
        self.packets[direction] += 1;
        self.bytes[direction] += bytes as u64;
    }

    /// Once per turn of a worker, so that workers do not share a cache line per packet.
    pub(crate) fn report(&mut self) {
        static COUNTERS: LazyLock<Vec<Counter>> = LazyLock::new(|| {
            let families: [Counters<1>; 2] = [
                register("turn_packets", "Relayed packets"),
                register("turn_bytes", "Relayed payload bytes"),
            ];
            let both = |family: Counters<1>| {
                ["to_peer", "to_client"]
                    .map(|way| family.get_or_create(&[("direction", way)]).clone())
            };
            let dropped = register(
                "turn_dropped_packets",
                "Packets without a permission, over the bandwidth cap, or unsendable",
            );
            families
                .into_iter()
                .flat_map(both)
                .chain([dropped])
                .collect()
        });
        let Self {
            packets,
            bytes,
            dropped,
        } = std::mem::take(self);
        for (counter, amount) in COUNTERS
            .iter()
            .zip(packets.into_iter().chain(bytes).chain([dropped]))
            .filter(|(_, amount)| *amount > 0)
        {
            counter.inc_by(amount);
        }
    }
}
