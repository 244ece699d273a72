use std::borrow::Cow;

use actrix_proto::actr::ErrorResponse;

/// A "no" that an actor gets to read: an HTTP status code and its cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{code} {message}")]
pub struct Refusal {
    pub code: u16,
    pub message: Cow<'static, str>,
}

impl Refusal {
    pub fn new(code: u16, message: impl Into<Cow<'static, str>>) -> Self {
        Self {
            code,
            message: message.into(),
        }
    }

    /// 400, naming the field at fault.
    pub fn invalid(field: &str, problem: impl std::fmt::Display) -> Self {
        Self::new(400, format!("{field}: {problem}"))
    }

    pub fn unauthenticated(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(401, message)
    }

    pub fn forbidden(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(403, message)
    }

    /// 403, in the words that the protocol's documents give for a realm.
    pub fn realm(reason: impl std::fmt::Display) -> Self {
        Self::forbidden(format!("Realm validation failed: {reason}"))
    }

    pub fn not_found(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(404, message)
    }

    pub fn too_many(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(429, message)
    }

    /// 503: nothing is wrong with the request, and it may be tried again.
    pub fn unavailable(cause: impl std::fmt::Display) -> Self {
        Self::new(503, format!("Service unavailable: {cause}"))
    }
}

impl From<Refusal> for ErrorResponse {
    fn from(refusal: Refusal) -> Self {
        Self {
            code: refusal.code.into(),
            message: refusal.message.into_owned(),
        }
    }
}

impl From<ErrorResponse> for Refusal {
    fn from(error: ErrorResponse) -> Self {
        Self::new(error.code.try_into().unwrap_or(500), error.message)
    }
}
