//! The settings of logging and tracing, and the ways in which they can be unusable.

use std::{sync::Arc, time::Duration};

use rustls::ClientConfig;

use crate::{Attributes, ExportError, Headers, Target};

/// What a process logs, and where it sends its spans.
pub struct Config {
    /// A `tracing` filter, such as `info` or `warn,actrix_turn=debug`.
    pub log_filter: String,
    /// Whether each log line is a JSON object instead of plain text.
    pub json_logs: bool,
    /// Without this, no spans are recorded.
    pub export: Option<ExportConfig>,
}

/// A function that is told how each batch of spans has fared.
pub type ExportObserver = Box<dyn Fn(Result<(), ExportError>) + Send + Sync>;

/// Which spans are recorded, under which names, and where they go.
pub struct ExportConfig {
    pub collector: CollectorConfig,
    /// The share of traces that are recorded, from 0 to 1.
    pub sample_ratio: f64,
    /// Whether a span with a parent is recorded exactly if its parent is, whatever the ratio.
    pub follow_parent: bool,
    /// The `service.name` of every span, instead of the name of the service that made it.
    pub service_name: Option<String>,
    /// Further attributes of the resource that the spans come from.
    pub attributes: Attributes,
    /// A failed export is not logged, so this must report it.
    pub observer: ExportObserver,
}

/// How to reach a collector.
pub struct CollectorConfig {
    pub target: Target,
    /// These are sent with every request.
    pub headers: Headers,
    pub compression: Compression,
    /// How long one batch may take, including its retries.
    pub timeout: Duration,
    /// Gives the current TLS settings, which an `https` target uses.
    pub tls: Box<dyn Fn() -> Arc<ClientConfig> + Send + Sync>,
}

/// How the body of an export is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    None,
    Gzip,
}

/// The reason why telemetry cannot start. The message names the setting at fault, if one is.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The log filter does not parse.
    #[error("log.level is not a usable filter: {0}")]
    Filter(#[from] tracing_subscriber::filter::ParseError),
    /// The log filter holds this word, which is probably a misspelt level.
    #[error("log.level: {0:?} is not error, warn, info, debug or trace")]
    Level(String),
    /// The process already has a global `tracing` subscriber.
    #[error("telemetry is already set up")]
    Twice(#[from] tracing_subscriber::util::TryInitError),
}
