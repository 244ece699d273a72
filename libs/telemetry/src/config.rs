//! The settings of logging and tracing, and the ways in which they can be unusable.

/// What a process logs, and where it sends its spans.
pub struct Config {
    /// A `tracing` filter, such as `info` or `warn,actrix_turn=debug`.
    pub log_filter: String,
    /// Whether each log line is a JSON object instead of plain text.
    pub json_logs: bool,
    /// The collector that takes spans by OTLP over gRPC. Without one, no spans are recorded.
    pub otlp_endpoint: Option<String>,
    /// The share of new traces that are recorded, from 0 to 1.
    pub sample_ratio: f64,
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
    /// No exporter can be built for the collector's address.
    #[error("telemetry.otlp_endpoint is not usable: {0}")]
    Exporter(#[from] opentelemetry_otlp::ExporterBuildError),
    /// The process already has a global `tracing` subscriber.
    #[error("telemetry is already set up")]
    Twice(#[from] tracing_subscriber::util::TryInitError),
}
