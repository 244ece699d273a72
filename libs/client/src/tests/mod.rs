//! Tests of the client against a fake signaling server on loopback.

mod fake_mesh;
mod lookups;
mod reconnecting;
mod relays;
mod side_by_side;
