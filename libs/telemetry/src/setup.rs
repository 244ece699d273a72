//! Installs the process's `tracing` subscriber, and flushes its spans at exit.

use std::{sync::LazyLock, time::Duration};

use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::Subscriber;
use tracing_subscriber::{
    EnvFilter, Layer, filter::filter_fn, layer::SubscriberExt, registry::LookupSpan,
    util::SubscriberInitExt,
};

use crate::{Config, Error, export, filter, logs, queue::SPANS, trace};

/// The running telemetry of a process. Keep it until exit, and then call [`Self::flush`].
pub struct Telemetry {
    /// This is `None` if spans are not exported.
    provider: Option<SdkTracerProvider>,
}

impl Telemetry {
    /// Starts logging to standard error, and span export for the `services` that this process runs.
    ///
    /// Spans are sent on the current Tokio runtime, which must have worker threads.
    pub fn start(config: Config, services: &[&'static str]) -> Result<Self, Error> {
        let log_filter = EnvFilter::try_new(&config.log_filter)?;
        let log_layer = logs::layer(config.json_logs).with_filter(log_filter);

        // The counters are shown from the start, so that a dashboard finds them.
        LazyLock::force(&SPANS);
        let provider = config
            .export
            .map(|export| export::provider(export, services));
        let exporting = provider.is_some();
        let export_layer = provider.as_ref().map(export_layer);

        // This filter is for the whole registry, not for one layer, so that a span that it rejects
        // is never even made.
        let global_filter = filter_fn(move |metadata| filter::is_enabled(metadata, exporting));
        tracing_subscriber::registry()
            .with(log_layer)
            .with(export_layer)
            .with(global_filter)
            .try_init()?;

        trace::set_exporting(exporting);
        Ok(Self { provider })
    }

    /// Sends the spans that are still queued, of every service, and stops exporting. It blocks
    /// while it does so, for `timeout` at most.
    pub fn flush(self, timeout: Duration) {
        let Some(provider) = self.provider else {
            return;
        };
        if let Err(error) = provider.shutdown_with_timeout(timeout) {
            tracing::warn!(%error, "some spans were not exported");
        }
    }
}

/// The layer that turns the mesh's `tracing` spans into OpenTelemetry spans for `provider`.
fn export_layer<S>(provider: &SdkTracerProvider) -> impl Layer<S> + use<S>
where
    S: Subscriber + for<'span> LookupSpan<'span>,
{
    tracing_opentelemetry::layer()
        .with_tracer(provider.tracer("actrix-mesh"))
        .with_location(false)
        .with_threads(false)
        .with_tracked_inactivity(false)
        .with_filter(filter_fn(filter::is_exported))
}
