//! Checks of OpenTelemetry tracing: a receiver of spans, and a suite that makes a mesh send them.

mod receiver;
mod suite;

pub use receiver::Receiver;
pub use suite::{secrets_of, suite};
