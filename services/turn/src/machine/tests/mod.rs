//! Tests of the machine against a network that only records. Nothing here opens a socket.

// What the tests are built from.
mod client;
mod fixture;
mod messages;
mod recorder;

// The tests.
mod address_changes;
mod allocations;
mod classic_binding;
mod credentials;
mod limits;
mod peer_filter;
mod relaying;
mod robustness;
mod stun_messages;
