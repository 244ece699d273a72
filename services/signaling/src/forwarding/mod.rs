//! Forwarding: carrying signals and capability envelopes from one actor to another.
//!
//! What is sent to an actor at this replica goes into its outbox. What is sent to an actor at
//! another replica goes over the replica stream, and that replica's forwarder receives it.

mod capability;
mod refusals;
mod roles;
mod signal;
mod signal_check;

pub(crate) use self::{
    capability::{CapabilityForwarder, Topic, check_topic_name},
    signal::SignalForwarder,
};
