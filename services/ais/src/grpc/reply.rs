//! How an outcome is sent to signaling, which calls ais on behalf of its own clients.
//!
//! A refusal is meant for that client, and travels inside the reply. Any other failure is about
//! this replica, and becomes a gRPC error so that signaling can try another replica.

use actrix_identity::Refusal;
use actrix_proto::mesh::JsonReply;
use serde::Serialize;
use tonic::{Response, Status};

use crate::failure::Failure;

/// What a gRPC method returns.
pub(super) type Reply<T> = Result<Response<T>, Status>;

/// The answer to a request on which ais was able to decide.
pub(super) enum Decision<T> {
    Granted(T),
    Refused(Refusal),
}

impl<T> Decision<T> {
    /// The decision that `outcome` holds, or the gRPC error for a failure to decide.
    pub(super) fn of(outcome: Result<T, Failure>) -> Result<Self, Status> {
        match outcome {
            Ok(granted) => Ok(Self::Granted(granted)),
            Err(Failure::Refused(refusal)) => Ok(Self::Refused(refusal)),
            Err(failure) => Err(failure.into()),
        }
    }
}

/// The JSON body of a refusal.
#[derive(Serialize)]
struct ErrorBody<'a> {
    error: &'a str,
}

/// The HTTP status and JSON body with which signaling is to answer a request to a JSON route.
pub(super) fn json_reply(outcome: Result<impl Serialize, Failure>) -> Reply<JsonReply> {
    match Decision::of(outcome)? {
        Decision::Granted(body) => encode(200, &body),
        Decision::Refused(refusal) => {
            let body = ErrorBody {
                error: &refusal.message,
            };
            encode(refusal.code, &body)
        }
    }
}

/// A reply with this HTTP status, and `body` written as compact JSON.
fn encode(http_status: u16, body: &impl Serialize) -> Reply<JsonReply> {
    let json = serde_json::to_string(body).map_err(|error| Status::internal(error.to_string()))?;
    Ok(Response::new(JsonReply {
        http_status: http_status.into(),
        json,
    }))
}
