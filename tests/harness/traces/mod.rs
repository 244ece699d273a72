//! Checks of OpenTelemetry tracing: a receiver of spans, and a suite that makes a mesh send them.

mod receiver;
mod server;
mod suite;

pub use receiver::Receiver;
pub use server::{Head, Options, Security};
pub use suite::{secrets_of, suite};
