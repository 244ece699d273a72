//! Why a request was not met, and the gRPC status that says so.

use actrix_cache::VerifyError;
use actrix_identity::{Outage, Refusal};
use actrix_proto::Message;
use actrix_rpc::Cause;
use tonic::{Code, Status};

/// The result of any operation in this crate.
pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

/// Why a request was not met.
///
/// Only [`Failure::Refused`] is a decision about the request. In every other case this replica
/// could not decide, and another replica may be able to.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// The request was considered, and the answer is no.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// Something that ais needs, other than its database, is missing or overloaded.
    #[error(transparent)]
    Outage(#[from] Outage),
    /// The database failed, either temporarily or in a way that needs an operator.
    #[error(transparent)]
    Store(#[from] actrix_store::Error),
    /// A call to ks, the key server, failed. The operator is given that call's own status.
    #[error("{0}")]
    Ks(Status),
}

impl From<VerifyError> for Failure {
    fn from(error: VerifyError) -> Self {
        match error {
            VerifyError::Refused(refusal) => Self::Refused(refusal),
            VerifyError::Outage(outage) => Self::Outage(outage),
        }
    }
}

/// An outage travels in the status's details. The messages are part of the protocol too: during an
/// upgrade, an older signaling replica looks in them for "Service unavailable" and "database".
impl From<Failure> for Status {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(refusal) => Self::new(grpc_code(&refusal), refusal.message),
            Failure::Outage(outage) => {
                let message = Refusal::from(outage.clone()).message;
                Cause::Outage(outage).into_status(message.into_owned())
            }
            Failure::Store(error) => Cause::Outage(error.outage()).into_status(error.to_string()),
            Failure::Ks(status) => status,
        }
    }
}

/// The gRPC code that stands for a refusal's HTTP status code.
fn grpc_code(refusal: &Refusal) -> Code {
    match refusal.code {
        400 => Code::InvalidArgument,
        404 => Code::NotFound,
        409 => Code::AlreadyExists,
        _ => Code::FailedPrecondition,
    }
}

/// Decodes a protobuf message that ais itself stored. `what` names it if it is damaged.
pub(crate) fn decode_stored<T: Message + Default>(what: &str, bytes: &[u8]) -> Result<T> {
    T::decode(bytes).map_err(|error| {
        let problem = format!("a stored {what} is damaged: {error}");
        actrix_store::Error::NeedsOperator(problem).into()
    })
}

#[cfg(test)]
mod tests {
    use actrix_proto::mesh::Realm;

    use super::*;

    #[test]
    fn an_outage_travels_in_the_details_beside_the_message_that_older_replicas_read() {
        let status = Status::from(Failure::from(Outage::TooManyRegistrations));

        assert_eq!(status.code(), Code::Unavailable);
        assert_eq!(
            status.message(),
            "Service unavailable: too many registrations are waiting"
        );
        assert_eq!(
            Cause::of(&status),
            Some(Cause::Outage(Outage::TooManyRegistrations))
        );
    }

    #[test]
    fn a_store_error_says_whether_it_is_temporary_or_needs_an_operator() {
        let busy = actrix_store::Error::Temporary("it is busy".into());
        let status = Status::from(Failure::from(busy));
        assert_eq!(status.message(), "the database is unavailable: it is busy");
        assert_eq!(
            Cause::of(&status),
            Some(Cause::Outage(Outage::DatabaseUnavailable))
        );

        let damaged = decode_stored::<Realm>("realm", &[0xff]).unwrap_err();
        assert_eq!(
            Cause::of(&damaged.into()),
            Some(Cause::Outage(Outage::DatabaseNeedsOperator))
        );
    }
}
