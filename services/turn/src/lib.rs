//! The turn service: STUN (RFC 8489) and TURN (RFC 8656) for clients over UDP, TCP and TLS.
//!
//! A caller binds [`Listeners`] and hands them to [`start`] with a [`Config`].
//!
//! Inside, `machine` is the protocol and does no I/O. `worker` gives each core one machine, one
//! thread and sockets of its own. `service` joins the workers to the rest of the mesh.

mod address_plan;
mod advertise;
mod config;
mod listeners;
mod machine;
mod metrics;
mod service;
mod udp;
mod worker;

pub use advertise::{AdvertisedAddress, InvalidAdvertisedAddress};
pub use config::{Config, Limits};
pub use listeners::Listeners;
pub use service::start;
