//! Carries a trace from one process to the next, in the two headers of
//! [W3C Trace Context](https://www.w3.org/TR/trace-context/).

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

/// Whether this process exports spans. If it does not, the headers are neither read nor written.
static EXPORTING: AtomicBool = AtomicBool::new(false);

/// Turns the reading and writing of trace headers on or off for the whole process.
pub(crate) fn set_exporting(exporting: bool) {
    EXPORTING.store(exporting, Relaxed);
}

/// Makes `span` the child of the remote span that a request's headers name.
///
/// Call this before `span` is entered. A missing or malformed `traceparent` is ignored.
pub fn continue_trace(span: &Span, traceparent: Option<&str>, tracestate: Option<&str>) {
    let Some(traceparent) = traceparent else {
        return;
    };
    if !EXPORTING.load(Relaxed) {
        return;
    }

    let tracestate = tracestate.unwrap_or("");
    let headers = HashMap::from([
        ("traceparent".to_owned(), traceparent.to_owned()),
        ("tracestate".to_owned(), tracestate.to_owned()),
    ]);
    let parent = TraceContextPropagator::new().extract(&headers);

    // This fails only for a span that is not being recorded.
    _ = span.set_parent(parent);
}

/// The `traceparent` and `tracestate` headers, by name, that continue `span` in another process.
///
/// A header with no value is left out. There are none unless this process exports spans.
pub fn trace_context(span: &Span) -> HashMap<String, String> {
    let mut headers: HashMap<String, String> = HashMap::new();
    if EXPORTING.load(Relaxed) {
        TraceContextPropagator::new().inject_context(&span.context(), &mut headers);
        headers.retain(|_, value| !value.is_empty());
    }
    headers
}
