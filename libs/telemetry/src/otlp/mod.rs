//! A client of the OpenTelemetry protocol (OTLP), over gRPC or HTTP.
//!
//! The messages are those of `opentelemetry-proto`. The exporters of `opentelemetry-otlp` are not
//! used, because they let `OTEL_*` variables override the headers that they are given, and report a
//! failure only as text.

mod client;
mod error;
mod target;
mod wire;

pub(crate) use self::client::Client;
pub use self::{
    error::ExportError,
    target::{Endpoint, Protocol, Target},
};
