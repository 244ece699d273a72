//! The logs, traces and metrics of an Actrix Mesh process.
//!
//! A process calls [`Telemetry::start`] once. From then on, `tracing` events become log lines, and
//! spans are exported if a collector is configured. The [`metrics`] need no setting up.

mod config;
mod export;
mod filter;
mod logs;
pub mod metrics;
mod otlp;
mod pairs;
mod queue;
mod setup;
mod trace;

pub use config::{CollectorConfig, Compression, Config, Error, ExportConfig, ExportObserver};
pub use filter::check_filter;
pub use otlp::{Endpoint, ExportError, Protocol, Target};
pub use pairs::{Attributes, Headers};
pub use setup::Telemetry;
pub use trace::{continue_trace, trace_context};
