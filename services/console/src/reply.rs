//! The JSON bodies that the console's API answers with.

use actrix_operator::Answer;
use axum::{
    Json,
    http::{StatusCode, header::RETRY_AFTER},
    response::{IntoResponse, Response},
};
use serde::Serialize;

use crate::failures::FAILURE_INTERVAL;

/// A JSON object with one member, which is named after the variant: `{"warning": "..."}`.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply {
    /// The command ran, and this is its answer.
    Result(Answer),
    /// The command did not run. The page asks this question, and sends it again as confirmed.
    Warning(String),
    /// The request failed, and the page shows this sentence.
    Error(String),
}

/// A response that fails a request with `status`, and tells the person why.
pub(crate) fn refuse(status: StatusCode, reason: impl ToString) -> Response {
    (status, Json(Reply::Error(reason.to_string()))).into_response()
}

/// The response to a login, or a session, from an address that has had too many failures.
pub(crate) fn too_many_failures() -> Response {
    let retry_after = [(RETRY_AFTER, FAILURE_INTERVAL.as_secs())];
    let reason = "Too many attempts; wait a minute.";
    (retry_after, refuse(StatusCode::TOO_MANY_REQUESTS, reason)).into_response()
}
