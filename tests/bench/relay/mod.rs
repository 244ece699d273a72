//! The benchmarks of the TURN relay: its cost for each packet, and its memory.

mod memory;
mod packets;
mod streams;

pub(crate) use memory::measure_memory;
pub(crate) use packets::measure_packets;
