//! The bounded queue of spans that wait for the collector, and the count of what became of them.

use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use opentelemetry::Context;
use opentelemetry_sdk::{
    error::OTelSdkResult,
    trace::{BatchConfigBuilder, BatchSpanProcessor, Span, SpanData, SpanExporter, SpanProcessor},
};

use crate::metrics::{Counter, Counters, register};

/// How often the queued spans are sent.
const EXPORT_INTERVAL: Duration = Duration::from_millis(500);

/// The most spans that are queued for each service of the process. Further ones are dropped, so
/// that a slow collector does not slow the service.
pub(crate) const MAX_QUEUED_SPANS: usize = 8192;

/// How many spans have met each end.
pub(crate) struct SpanCounters {
    pub exported: Counter,
    /// The collector could not be reached, or refused them.
    pub failed: Counter,
    /// The queue was full.
    pub dropped: Counter,
}

pub(crate) static SPANS: LazyLock<SpanCounters> = LazyLock::new(|| {
    let spans: Counters<1> = register("spans", "Spans for the collector, by what became of them");
    let counter = |outcome| spans.get_or_create(&[("outcome", outcome)]).clone();
    SpanCounters {
        exported: counter("exported"),
        failed: counter("failed"),
        dropped: counter("dropped"),
    }
});

/// A queue that a background thread empties in batches.
///
/// The SDK's processor does not tell when it drops a span, so this type keeps the bound itself.
#[derive(Debug)]
pub(crate) struct Queue {
    processor: BatchSpanProcessor,
    length: Arc<AtomicUsize>,
    capacity: usize,
}

impl Queue {
    /// Puts a queue of `capacity` spans in front of `exporter`.
    pub(crate) fn new(exporter: impl SpanExporter + 'static, capacity: usize) -> Self {
        let length = Arc::new(AtomicUsize::new(0));
        let outlet = Outlet {
            exporter,
            queue_length: length.clone(),
        };
        let config = BatchConfigBuilder::default()
            .with_scheduled_delay(EXPORT_INTERVAL)
            .with_max_queue_size(capacity)
            .build();
        let processor = BatchSpanProcessor::builder(outlet)
            .with_batch_config(config)
            .build();

        Self {
            processor,
            length,
            capacity,
        }
    }
}

impl SpanProcessor for Queue {
    fn on_start(&self, _span: &mut Span, _parent: &Context) {}

    fn on_end(&self, span: SpanData) {
        if self.length.fetch_add(1, Relaxed) < self.capacity {
            self.processor.on_end(span);
        } else {
            self.length.fetch_sub(1, Relaxed);
            SPANS.dropped.inc();
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.processor.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.processor.shutdown_with_timeout(timeout)
    }
}

/// Takes each batch off the queue's length, and passes it on.
#[derive(Debug)]
struct Outlet<Exporter> {
    exporter: Exporter,
    queue_length: Arc<AtomicUsize>,
}

impl<Exporter: SpanExporter> SpanExporter for Outlet<Exporter> {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        self.queue_length.fetch_sub(batch.len(), Relaxed);
        self.exporter.export(batch).await
    }
}

#[cfg(test)]
mod tests {
    use opentelemetry::trace::{Tracer, TracerProvider};
    use opentelemetry_sdk::trace::SdkTracerProvider;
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
            .with_span_processor(Queue::new(collector, MAX_QUEUED_SPANS))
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
            let dropped_before = SPANS.dropped.get();
            let received = spans_received_after_a_stall(span_count);
            assert!(expected.contains(&received), "{received} of {span_count}");

            let dropped = SPANS.dropped.get() - dropped_before;
            assert_eq!(dropped as usize, span_count - received);
        }
    }
}
