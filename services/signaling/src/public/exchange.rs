//! What every handler of the public port does with a request's headers, and with its response.

use axum::{
    body::Body,
    http::{
        HeaderMap, HeaderValue, StatusCode,
        header::{CONTENT_TYPE, RETRY_AFTER},
    },
    response::Response,
};
use tracing::Span;

/// The value of a header. It is empty if the header is missing or is not text.
pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers
        .get(name)
        .and_then(|value| value.to_str().ok())
        .unwrap_or("")
}

/// The span of one request, which continues the caller's trace. It never holds the URL, whose query
/// has secrets.
pub(super) fn request_span(name: &'static str, headers: &HeaderMap) -> Span {
    let unless_empty = |name| Some(header(headers, name)).filter(|value| !value.is_empty());
    let traceparent = unless_empty("traceparent");
    let tracestate = unless_empty("tracestate");

    let span = tracing::info_span!(
        "request",
        otel.name = name,
        otel.kind = "server",
        service = "signaling"
    );
    actrix_telemetry::continue_trace(&span, traceparent, tracestate);
    span
}

/// A response with the status `code`. A 429 or a 503 tells the client to retry in a second.
pub(super) fn respond(code: u16, content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() =
        StatusCode::from_u16(code).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);

    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    if matches!(code, 429 | 503) {
        headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
    }
    response
}
