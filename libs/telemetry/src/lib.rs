//! Logs, traces and metrics.

mod export;
mod logs;
pub mod metrics;
mod trace;

use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
pub use trace::{continue_trace, trace_context};
use tracing::Level;
use tracing_subscriber::{
    EnvFilter, Layer, filter::filter_fn, layer::SubscriberExt, util::SubscriberInitExt,
};

pub struct Config {
    /// A `tracing` filter, such as `info` or `warn,actrix_turn=debug`.
    pub log_filter: String,
    pub json_logs: bool,
    /// Where to send spans by OTLP over gRPC.
    pub otlp_endpoint: Option<String>,
    /// The share of new traces that are recorded.
    pub sample_ratio: f64,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("log.level is not a usable filter: {0}")]
    Filter(#[from] tracing_subscriber::filter::ParseError),
    #[error("log.level: {0:?} is not error, warn, info, debug or trace")]
    Level(String),
    #[error("telemetry.otlp_endpoint is not usable: {0}")]
    Exporter(#[from] opentelemetry_otlp::ExporterBuildError),
    #[error("telemetry is already set up")]
    Twice(#[from] tracing_subscriber::util::TryInitError),
}

/// The process's telemetry.
pub struct Telemetry(Option<SdkTracerProvider>);

impl Telemetry {
    /// Sets up logging to standard error, and span export for the `services` that this process runs.
    pub fn start(config: &Config, services: &[&'static str]) -> Result<Self, Error> {
        // Other crates print frames, headers and queries when asked for detail, and those hold secrets. This filter is
        // for the whole registry, so that their spans are never even made: h2's alone cost a tenth of a registration.
        let exporting = config.otlp_endpoint.is_some();
        let vetted = filter_fn(
            move |meta| match (is_ours(meta.target()), meta.is_event()) {
                (true, is_event) => is_event || exporting,
                (false, is_event) => is_event && *meta.level() <= Level::WARN,
            },
        );
        let logs =
            logs::layer(config.json_logs).with_filter(EnvFilter::try_new(&config.log_filter)?);

        let provider = config
            .otlp_endpoint
            .as_ref()
            .map(|to| export::provider(to, config.sample_ratio, services));
        let provider = provider.transpose()?;
        let spans = provider.as_ref().map(|provider| {
            tracing_opentelemetry::layer()
                .with_tracer(provider.tracer("actrix-mesh"))
                .with_location(false)
                .with_threads(false)
                .with_tracked_inactivity(false)
                .with_filter(filter_fn(|meta| {
                    is_ours(meta.target()) && *meta.level() <= Level::INFO
                }))
        });
        tracing_subscriber::registry()
            .with(logs)
            .with(spans)
            .with(vetted)
            .try_init()?;
        trace::set_exporting(provider.is_some());
        Ok(Self(provider))
    }

    /// Sends the spans that are still queued. Blocks for at most `patience`.
    pub fn flush(self, patience: std::time::Duration) {
        if let Some(Err(error)) = self
            .0
            .map(|provider| provider.shutdown_with_timeout(patience))
        {
            tracing::warn!(%error, "some spans were not exported");
        }
    }
}

/// A lone word that is no level would be read as a crate's name, and silence every log.
pub fn check_filter(filter: &str) -> Result<(), Error> {
    let is_typo = |part: &&str| {
        !part.contains('=')
            && !is_ours(part)
            && part.parse::<tracing::level_filters::LevelFilter>().is_err()
    };
    filter
        .split(',')
        .find(is_typo)
        .map_or(Ok(()), |word| Err(Error::Level(word.to_owned())))?;
    Ok(EnvFilter::try_new(filter).map(drop)?)
}

fn is_ours(target: &str) -> bool {
    target.starts_with("actrix_")
}
