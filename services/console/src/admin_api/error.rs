//! The failures of the admin API, and the HTTP responses that report them.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Response},
};

use crate::reply::{refuse, too_many_failures};

pub(super) type Result<T> = std::result::Result<T, ApiError>;

/// Why a request was not carried out.
pub(super) enum ApiError {
    /// The caller is given this status and this sentence.
    Refused { status: StatusCode, reason: String },
    /// Too many logins from the caller's address have failed.
    TooManyFailures,
}

impl ApiError {
    pub(super) fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        Self::Refused {
            status,
            reason: reason.into(),
        }
    }

    /// A 400: the request is malformed.
    pub(super) fn invalid(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, reason)
    }

    /// A 401: the password or the bearer token is missing or wrong.
    pub(super) fn unauthorized(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, reason)
    }

    /// A 404: what the request names does not exist, or has been deleted.
    pub(super) fn not_found(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, reason)
    }
}

impl From<actrix_operator::Error> for ApiError {
    fn from(error: actrix_operator::Error) -> Self {
        let status = StatusCode::from_u16(error.http_status());
        Self::new(status.unwrap_or(StatusCode::BAD_GATEWAY), error.to_string())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        match self {
            Self::Refused { status, reason } => refuse(status, reason),
            Self::TooManyFailures => too_many_failures(),
        }
    }
}
