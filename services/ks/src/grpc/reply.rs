//! The statuses with which ks fails a call.

use actrix_identity::KeyId;
use actrix_rpc::Cause;
use actrix_store::Error;
use tonic::{Response, Status};

/// What a gRPC handler returns.
pub(super) type Reply<T> = Result<Response<T>, Status>;

/// A failure of the store, with its cause in the details. Another replica may reach the database,
/// so the code tells the caller to try again.
pub(super) fn unavailable(error: Error) -> Status {
    Cause::Outage(error.outage()).into_status(error.to_string())
}

/// A failure of the store, with the code that `ks.v1` gives it.
pub(super) fn internal(error: Error) -> Status {
    Status::internal(error.to_string())
}

/// The answer for a key that cannot be had.
pub(super) fn no_such_key(id: KeyId) -> Status {
    Status::not_found(format!(
        "key {id} is unknown, revoked or past its tolerance"
    ))
}
