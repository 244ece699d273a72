//! W3C trace context, in and out.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

static EXPORTING: AtomicBool = AtomicBool::new(false);

pub(crate) fn set_exporting(exporting: bool) {
    EXPORTING.store(exporting, Relaxed);
}

/// Makes a span that has not been entered yet the child of a remote one. A malformed header is ignored.
pub fn continue_trace(span: &Span, traceparent: Option<&str>, tracestate: Option<&str>) {
    let Some(traceparent) = traceparent.filter(|_| EXPORTING.load(Relaxed)) else {
        return;
    };
    let headers = [
        ("traceparent", traceparent),
        ("tracestate", tracestate.unwrap_or("")),
    ];
    let headers: HashMap<_, _> = headers
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .collect();
    // Fails only for a span that is not being recorded.
    _ = span.set_parent(TraceContextPropagator::new().extract(&headers));
}

/// The `traceparent` and `tracestate` headers that continue a span elsewhere; none unless spans are exported.
pub fn trace_context(span: &Span) -> HashMap<String, String> {
    let mut headers = HashMap::new();
    if EXPORTING.load(Relaxed) {
        TraceContextPropagator::new().inject_context(&span.context(), &mut headers);
        headers.retain(|_, value: &mut String| !value.is_empty());
    }
    headers
}
