//! Span export. A span leaves under the service that its `service` field names, so that a trace through `dev` looks
//! the same as one through a cluster.

use std::time::Duration;

use opentelemetry::{Context, KeyValue};
use opentelemetry_otlp::{ExporterBuildError, SpanExporter, WithExportConfig};
use opentelemetry_sdk::{
    Resource,
    error::OTelSdkResult,
    trace::{
        BatchConfigBuilder, BatchSpanProcessor, Sampler, SdkTracerProvider, Span, SpanData,
        SpanProcessor,
    },
};

const EXPORT_INTERVAL: Duration = Duration::from_millis(500);
/// Per service. Spans beyond it are dropped, so that a slow collector slows nobody.
const MAX_QUEUED_SPANS: usize = 8192;

pub(crate) fn provider(
    endpoint: &str,
    sample_ratio: f64,
    services: &[&'static str],
) -> Result<SdkTracerProvider, ExporterBuildError> {
    let mut processors = Vec::new();
    for &service in services {
        let exporter = SpanExporter::builder()
            .with_tonic()
            .with_endpoint(endpoint)
            .build()?;
        let mut processor = in_batches(exporter);
        let namespace = KeyValue::new("service.namespace", "actrix-mesh");
        processor.set_resource(
            &Resource::builder()
                .with_service_name(service)
                .with_attribute(namespace)
                .build(),
        );
        processors.push((service, processor));
    }
    let sampler = Sampler::ParentBased(Box::new(Sampler::TraceIdRatioBased(sample_ratio)));
    Ok(SdkTracerProvider::builder()
        .with_sampler(sampler)
        .with_span_processor(ByService(processors))
        .build())
}

fn in_batches(
    exporter: impl opentelemetry_sdk::trace::SpanExporter + 'static,
) -> BatchSpanProcessor {
    let batches = BatchConfigBuilder::default()
        .with_scheduled_delay(EXPORT_INTERVAL)
        .with_max_queue_size(MAX_QUEUED_SPANS);
    BatchSpanProcessor::builder(exporter)
        .with_batch_config(batches.build())
        .build()
}

#[derive(Debug)]
struct ByService(Vec<(&'static str, BatchSpanProcessor)>);

impl SpanProcessor for ByService {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        let named = span
            .attributes
            .iter()
            .find(|field| field.key.as_str() == "service")
            .map(|field| field.value.as_str());
        let owner = self
            .0
            .iter()
            .find(|(service, _)| named.as_deref() == Some(service));
        if let Some((_, processor)) = owner.or(self.0.first()) {
            processor.on_end(span);
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0
            .iter()
            .try_for_each(|(_, processor)| processor.force_flush())
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0
            .iter()
            .try_for_each(|(_, processor)| processor.shutdown_with_timeout(timeout))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use opentelemetry::trace::{Tracer, TracerProvider};
    use parking_lot::Mutex;

    use super::*;

    /// Counts spans, and stalls while somebody holds the count.
    #[derive(Debug)]
    struct Collector(Arc<Mutex<usize>>);

    impl opentelemetry_sdk::trace::SpanExporter for Collector {
        async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
            *self.0.lock() += batch.len();
            Ok(())
        }
    }

    #[test]
    fn a_stalled_collector_holds_nobody_up_and_loses_only_what_the_queue_cannot_keep() {
        const BATCH_UNDER_WAY: usize = 512;
        for spans in [MAX_QUEUED_SPANS, 4 * MAX_QUEUED_SPANS] {
            let count = Arc::new(Mutex::new(0));
            let provider = SdkTracerProvider::builder()
                .with_span_processor(in_batches(Collector(count.clone())))
                .build();
            let (tracer, stall) = (provider.tracer("test"), count.lock());
            (0..spans).for_each(|_| drop(tracer.start("span")));
            drop(stall);
            provider.shutdown().unwrap();
            let count = *count.lock();
            assert!(
                (MAX_QUEUED_SPANS..=MAX_QUEUED_SPANS + BATCH_UNDER_WAY).contains(&count),
                "{count} of {spans}"
            );
        }
    }
}
