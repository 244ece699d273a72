//! Why a request was not met, and how each kind of caller is told.

use std::fmt;

use actrix_identity::Refusal;
use actrix_proto::{Message, mesh::JsonReply};
use serde_json::{Value, json};
use tonic::{Code, Status};

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub(crate) enum Failure {
    /// A verdict on the request.
    Refused(Refusal),
    /// This replica could not decide; another may.
    Store(actrix_store::Error),
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<actrix_store::Error> for Failure {
    fn from(error: actrix_store::Error) -> Self {
        Self::Store(error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(refusal) => refusal.fmt(f),
            Self::Store(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Failure {}

/// For operators, who read gRPC statuses.
impl From<Failure> for Status {
    fn from(failure: Failure) -> Self {
        let Failure::Refused(refusal) = failure else {
            return Self::unavailable(failure.to_string());
        };
        let code = match refusal.code {
            400 => Code::InvalidArgument,
            404 => Code::NotFound,
            409 => Code::AlreadyExists,
            503 => Code::Unavailable,
            _ => Code::FailedPrecondition,
        };
        Self::new(code, refusal.message)
    }
}

/// For actors, whose refusals travel inside the reply.
pub(crate) fn verdict<T>(outcome: Result<T>) -> Result<Result<T, Refusal>, Status> {
    match outcome {
        Ok(granted) => Ok(Ok(granted)),
        // A 503 is about this replica, so the caller should try another.
        Err(Failure::Refused(refusal)) if refusal.code != 503 => Ok(Err(refusal)),
        Err(failure) => Err(failure.into()),
    }
}

/// For callers of the JSON routes.
pub(crate) fn json_reply(outcome: Result<Value>) -> Result<tonic::Response<JsonReply>, Status> {
    let (http_status, body) = verdict(outcome)?.map_or_else(
        |no| (no.code.into(), json!({ "error": no.message })),
        |body| (200, body),
    );
    Ok(JsonReply {
        http_status,
        json: body.to_string(),
    }
    .into())
}

/// Reads a message that ais itself stored.
pub(crate) fn stored<T: Message + Default>(what: &str, bytes: &[u8]) -> Result<T> {
    T::decode(bytes).map_err(|error| {
        actrix_store::Error::Unusable(format!("a stored {what} is damaged: {error}")).into()
    })
}
