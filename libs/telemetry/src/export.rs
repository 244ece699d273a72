//! Exports spans to an OpenTelemetry collector.
//!
//! One process may run several services, as `actrix-mesh dev` does. Each span is exported under the
//! service that its `service` field names, so a trace through such a process looks the same as one
//! through a cluster.

use std::time::Duration;

use opentelemetry::{Context, KeyValue};
use opentelemetry_otlp::{ExporterBuildError, WithExportConfig};
use opentelemetry_sdk::{
    Resource,
    error::OTelSdkResult,
    trace::{
        BatchConfigBuilder, BatchSpanProcessor, Sampler, SdkTracerProvider, Span, SpanData,
        SpanExporter, SpanProcessor,
    },
};

/// How often the queued spans are sent.
const EXPORT_INTERVAL: Duration = Duration::from_millis(500);

/// The most spans that one service queues. Further ones are dropped, so that a slow collector does
/// not slow the service.
const MAX_QUEUED_SPANS: usize = 8192;

/// Builds a provider that sends the spans of `services` to the collector at `endpoint`.
///
/// A span with a parent is recorded if its parent is. Of new traces, `sample_ratio` are recorded.
pub(crate) fn provider(
    endpoint: &str,
    sample_ratio: f64,
    services: &[&'static str],
) -> Result<SdkTracerProvider, ExporterBuildError> {
    let mut queues = Vec::new();
    for &service in services {
        queues.push(ServiceQueue::new(service, endpoint)?);
    }

    let new_traces = Sampler::TraceIdRatioBased(sample_ratio);
    let provider = SdkTracerProvider::builder()
        .with_sampler(Sampler::ParentBased(Box::new(new_traces)))
        .with_span_processor(RouteByService { queues })
        .build();
    Ok(provider)
}

/// The spans of one service that wait to be exported under its name.
#[derive(Debug)]
struct ServiceQueue {
    service: &'static str,
    processor: BatchSpanProcessor,
}

impl ServiceQueue {
    fn new(service: &'static str, endpoint: &str) -> Result<Self, ExporterBuildError> {
        let exporter = opentelemetry_otlp::SpanExporter::builder()
            .with_tonic()
            .with_endpoint(endpoint)
            .build()?;
        let resource = Resource::builder()
            .with_service_name(service)
            .with_attribute(KeyValue::new("service.namespace", "actrix-mesh"))
            .build();

        let mut processor = batch_processor(exporter);
        processor.set_resource(&resource);
        Ok(Self { service, processor })
    }
}

/// Puts a bounded queue in front of `exporter`, which a background thread empties in batches.
fn batch_processor(exporter: impl SpanExporter + 'static) -> BatchSpanProcessor {
    let config = BatchConfigBuilder::default()
        .with_scheduled_delay(EXPORT_INTERVAL)
        .with_max_queue_size(MAX_QUEUED_SPANS)
        .build();
    BatchSpanProcessor::builder(exporter)
        .with_batch_config(config)
        .build()
}

/// Hands each finished span to the queue of the service that it names, or else to the first queue.
#[derive(Debug)]
struct RouteByService {
    queues: Vec<ServiceQueue>,
}

impl RouteByService {
    /// The queue of the service in the span's `service` field, if this process runs that service.
    fn queue_named_by(&self, span: &SpanData) -> Option<&ServiceQueue> {
        let mut fields = span.attributes.iter();
        let field = fields.find(|field| field.key.as_str() == "service")?;
        let service = field.value.as_str();
        self.queues.iter().find(|queue| queue.service == service)
    }
}

impl SpanProcessor for RouteByService {
    fn on_start(&self, _span: &mut Span, _parent: &Context) {}

    fn on_end(&self, span: SpanData) {
        let queue = self.queue_named_by(&span).or(self.queues.first());
        if let Some(queue) = queue {
            queue.processor.on_end(span);
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        for queue in &self.queues {
            queue.processor.force_flush()?;
        }
        Ok(())
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        for queue in &self.queues {
            queue.processor.shutdown_with_timeout(timeout)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use opentelemetry::trace::{Tracer, TracerProvider};
    use parking_lot::Mutex;

    use super::*;

    /// The most spans in one batch, which has already left the queue while it is being exported.
    const MAX_BATCH_SPANS: usize = 512;

    /// A collector that counts the spans it receives. It stalls while the count is locked.
    #[derive(Debug)]
    struct Collector {
        received: Arc<Mutex<usize>>,
    }

    impl SpanExporter for Collector {
        async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
            *self.received.lock() += batch.len();
            Ok(())
        }
    }

    /// Ends `span_count` spans while the collector is stalled, and returns how many it gets later.
    fn spans_received_after_a_stall(span_count: usize) -> usize {
        let received = Arc::new(Mutex::new(0));
        let collector = Collector {
            received: received.clone(),
        };
        let provider = SdkTracerProvider::builder()
            .with_span_processor(batch_processor(collector))
            .build();
        let tracer = provider.tracer("test");

        let stall = received.lock();
        for _ in 0..span_count {
            drop(tracer.start("span"));
        }
        drop(stall);

        provider.shutdown().unwrap();
        *received.lock()
    }

    #[test]
    fn a_stalled_collector_holds_nobody_up_and_loses_only_what_the_queue_cannot_keep() {
        let expected = MAX_QUEUED_SPANS..=MAX_QUEUED_SPANS + MAX_BATCH_SPANS;
        for span_count in [MAX_QUEUED_SPANS, 4 * MAX_QUEUED_SPANS] {
            let received = spans_received_after_a_stall(span_count);
            assert!(expected.contains(&received), "{received} of {span_count}");
        }
    }
}
