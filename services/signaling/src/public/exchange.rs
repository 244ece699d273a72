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

/// The content type of a response that is meant for people.
pub(super) const PLAIN_TEXT: &str = "text/plain; charset=utf-8";

/// The value of a header that comes once. It is empty if the header is missing or is not UTF-8.
pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers
        .get(name)
        .and_then(|value| str::from_utf8(value.as_bytes().trim_ascii()).ok())
        .unwrap_or("")
}

/// The elements of a header that is a list, from all of its lines, without white space and without
/// the empty ones. They are bytes, so that one which is not text does not hide the others.
pub(super) fn list_elements<'a>(
    headers: &'a HeaderMap,
    name: &'static str,
) -> impl DoubleEndedIterator<Item = &'a [u8]> {
    let lines = headers.get_all(name).into_iter();
    let elements = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    elements
        .map(<[u8]>::trim_ascii)
        .filter(|element| !element.is_empty())
}

/// Whether a header that is a list of tokens holds `token`, in any case. White space alone is
/// enough to part two tokens.
pub(super) fn has_token(headers: &HeaderMap, name: &'static str, token: &str) -> bool {
    let elements = list_elements(headers, name);
    let mut tokens = elements.flat_map(|element| element.split(u8::is_ascii_whitespace));
    tokens.any(|found| found.eq_ignore_ascii_case(token.as_bytes()))
}

/// Whether the body's media type begins with `prefix`, in any case. A suffix, as in
/// `application/grpc+proto`, or parameters may follow.
pub(super) fn has_media_type(headers: &HeaderMap, prefix: &str) -> bool {
    let Some(content_type) = headers.get(CONTENT_TYPE) else {
        return false;
    };
    let start = content_type.as_bytes().trim_ascii().get(..prefix.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
}

/// The span of one request, which continues the caller's trace. It never holds the URL, whose query
/// has secrets.
pub(super) fn request_span(name: &'static str, headers: &HeaderMap) -> Span {
    let traceparent = unless_empty(header(headers, "traceparent"));
    let state_entries: Vec<&[u8]> = list_elements(headers, "tracestate").collect();
    let joined_state = state_entries.join(&b',');
    let tracestate = unless_empty(str::from_utf8(&joined_state).unwrap_or(""));

    let span = tracing::info_span!(
        "request",
        otel.name = name,
        otel.kind = "server",
        service = "signaling"
    );
    actrix_telemetry::continue_trace(&span, traceparent, tracestate);
    span
}

fn unless_empty(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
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
