//! The one error type of this crate.

use actrix_http::Remote;
use actrix_identity::{IdError, Refusal};
use actrix_proto::actr::ErrorResponse;

/// The WebSocket close code of a connection that ended without a close frame (RFC 6455, 7.4.1).
const ABNORMAL_CLOSURE: u16 = 1006;

/// Why something that was asked of the mesh did not happen.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The mesh understood the request and refused it.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// A connection could not be opened, or an HTTP call got no reply.
    #[error("cannot reach {server}: {cause}")]
    Unreachable {
        /// The server's host and port.
        server: String,
        /// What the operating system, TLS or HTTP reported.
        cause: String,
    },
    /// The connection has ended. A request that was under way may or may not have taken effect.
    #[error("the connection was closed ({code}): {reason}")]
    Closed {
        /// The WebSocket close code, which is 1006 if the connection simply broke.
        code: u16,
        /// The reason that the mesh gave, or what broke.
        reason: String,
    },
    /// No answer came within 15 seconds. The request may still take effect.
    #[error("the mesh did not answer in time")]
    TimedOut,
    /// A setting is unusable, or an answer makes no sense.
    #[error("{0}")]
    Unusable(String),
    /// The actor behind a [`Handle`](crate::Handle) was dropped, or has stopped for good.
    ///
    /// If it has stopped, [`Actor::next_event`](crate::Actor::next_event) gives the reason.
    #[error("the actor has ended")]
    Ended,
}

impl Error {
    /// The HTTP status code of a refusal, or `None` for any other error.
    pub fn code(&self) -> Option<u16> {
        match self {
            Self::Refused(refusal) => Some(refusal.code),
            _ => None,
        }
    }

    /// The error for a `server` that could not be reached.
    pub(crate) fn unreachable(server: &Remote, cause: impl ToString) -> Self {
        Self::Unreachable {
            server: server.authority().to_owned(),
            cause: cause.to_string(),
        }
    }

    /// The error for a connection that ended without a close frame.
    pub(crate) fn broken(cause: impl ToString) -> Self {
        Self::Closed {
            code: ABNORMAL_CLOSURE,
            reason: cause.to_string(),
        }
    }

    /// The error for a setting that cannot be used, or an answer that cannot be read.
    pub(crate) fn unusable(problem: impl ToString) -> Self {
        Self::Unusable(problem.to_string())
    }

    /// The error for an answer that is readable, but does not fit its request.
    pub(crate) fn unexpected_answer() -> Self {
        Self::unusable("the mesh's answer is not of the kind that was asked for")
    }
}

impl From<ErrorResponse> for Error {
    fn from(error: ErrorResponse) -> Self {
        Self::Refused(error.into())
    }
}

impl From<IdError> for Error {
    fn from(error: IdError) -> Self {
        Self::unusable(error)
    }
}
