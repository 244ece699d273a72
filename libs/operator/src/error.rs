//! Why an operator's command failed.

use std::sync::Arc;

use actrix_host::FileError;
use actrix_identity::{IdError, Outage};
use actrix_rpc::{Cause, Party};
use tonic::{Code, Status};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a command failed. It is displayed as one sentence for the operator.
///
/// A field named `message` holds the words of the failed call's gRPC status.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No replica of a service could be reached, by the operator or by the service that it called.
    #[error("{message}; is it running? Start `actrix-mesh dev`, or check the address")]
    Unreachable { message: String },
    /// The service answered that something it depends on is failing.
    #[error("{message}")]
    Outage { outage: Outage, message: String },
    /// The call's deadline passed.
    #[error("{message}")]
    TimedOut { message: String },
    /// The service does not accept the key that the call was signed with.
    #[error("{message}; check that secrets.dir is this mesh's")]
    HopKeyRejected { message: String },
    /// The call failed for any other reason, which is usually that the service refused it.
    #[error("{message}")]
    Rejected { code: Code, message: String },

    /// The operator was given no address for this service.
    #[error("no address is set for {0}")]
    NoAddress(Party),
    /// A hop key, a certificate or a file that the command names cannot be read.
    #[error("{0}")]
    File(Arc<FileError>),

    /// The value of `--after` is not an actor's id.
    #[error("--after: {0}")]
    InvalidAfter(IdError),
    /// The value of `--expires`, which this holds, is neither a duration nor a time.
    #[error(
        "--expires {0:?}: give a duration such as 30d, a time such as 2030-01-31T00:00:00Z, \
         or never"
    )]
    InvalidExpiry(String),
    /// The value of `--overlap` is not a duration.
    #[error("--overlap: {0}")]
    InvalidOverlap(humantime::DurationError),
    /// A manufacturer's public key is not base64.
    #[error("the public key must be 32 bytes in base64")]
    InvalidPublicKey,
}

impl Error {
    /// The HTTP status code with which an API reports this failure to its own client.
    pub fn http_status(&self) -> u16 {
        match self {
            Self::Rejected { code, .. } => match code {
                Code::InvalidArgument => 400,
                Code::NotFound => 404,
                Code::AlreadyExists => 409,
                Code::FailedPrecondition => 422,
                Code::Unavailable | Code::ResourceExhausted => 503,
                _ => 502,
            },
            Self::InvalidAfter(_)
            | Self::InvalidExpiry(_)
            | Self::InvalidOverlap(_)
            | Self::InvalidPublicKey => 400,
            Self::NoAddress(_) | Self::File(_) => 500,
            Self::HopKeyRejected { .. } => 502,
            Self::Unreachable { .. } | Self::Outage { .. } => 503,
            Self::TimedOut { .. } => 504,
        }
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        let message = status.message().to_owned();
        match Cause::of(&status) {
            Some(Cause::Unreachable) => Self::Unreachable { message },
            Some(Cause::Outage(outage)) => Self::Outage { outage, message },
            None => match status.code() {
                Code::DeadlineExceeded => Self::TimedOut { message },
                Code::Unauthenticated => Self::HopKeyRejected { message },
                code => Self::Rejected { code, message },
            },
        }
    }
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        Self::File(Arc::new(error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn advice_follows_the_cause_and_not_the_words() {
        let unreachable = Error::from(Cause::Unreachable.into_status("no replica"));
        assert!(unreachable.to_string().contains("is it running?"));

        let lookalike = Error::from(Status::unavailable("cannot reach anything"));
        assert_eq!(lookalike.to_string(), "cannot reach anything");
    }
}
