//! The error that the mesh gives an actor whose request it does not carry out.

use std::{borrow::Cow, fmt::Display};

use actrix_proto::actr::ErrorResponse;

/// The mesh's answer to a request that it does not carry out: a status code and the cause.
///
/// The actor gets to read it, so the message must not hold secrets or internal addresses.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{code} {message}")]
pub struct Refusal {
    /// An HTTP status code, whichever transport carries the refusal.
    pub code: u16,
    /// The cause, in words for a person. A program should branch on `code` instead.
    pub message: Cow<'static, str>,
}

impl Refusal {
    /// Makes a refusal with any HTTP status code.
    pub fn new(code: u16, message: impl Into<Cow<'static, str>>) -> Self {
        Self {
            code,
            message: message.into(),
        }
    }

    /// Makes a 400: the request's `field` is malformed in the way that `problem` describes.
    pub fn invalid(field: &str, problem: impl Display) -> Self {
        Self::new(400, format!("{field}: {problem}"))
    }

    /// Makes a 401: the credential is missing, forged, expired or revoked.
    pub fn unauthenticated(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(401, message)
    }

    /// Makes a 403: the caller is not allowed to do this.
    pub fn forbidden(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(403, message)
    }

    /// Makes a 403 about a realm, in the words that the protocol's documents give for it.
    pub fn realm(reason: impl Display) -> Self {
        Self::forbidden(format!("Realm validation failed: {reason}"))
    }

    /// Makes a 404: what the request names does not exist.
    pub fn not_found(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(404, message)
    }

    /// Makes a 429: the caller is over a rate limit or a quota.
    pub fn too_many(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(429, message)
    }

    /// Makes a 503: nothing is wrong with the request, and the caller may try it again.
    pub fn unavailable(cause: impl Display) -> Self {
        Self::new(503, format!("Service unavailable: {cause}"))
    }

    /// Whether the mesh has failed, as opposed to having judged the request.
    pub fn is_outage(&self) -> bool {
        self.code >= 500
    }

    /// Whether this is a 401, which tells an SDK to get another credential.
    pub fn is_unauthenticated(&self) -> bool {
        self.code == 401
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
    /// A code that is too large for a `u16` becomes 500.
    fn from(error: ErrorResponse) -> Self {
        let code = u16::try_from(error.code).unwrap_or(500);
        Self::new(code, error.message)
    }
}
