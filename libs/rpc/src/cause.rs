//! The typed cause of an `Unavailable` status, which crosses a hop in the status's details.
//!
//! It travels as a `google.rpc.ErrorInfo`, which tools such as grpcurl can show. The status's
//! message is only for people.

use std::collections::HashMap;

use actrix_identity::{KeyId, Outage};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

/// The `ErrorInfo.domain` of the mesh's causes.
const DOMAIN: &str = "actrix-mesh";
/// The `ErrorInfo.reason` of [`Cause::Unreachable`]. An outage's reason is its own name.
const UNREACHABLE_REASON: &str = "UNREACHABLE";
/// The entry of `ErrorInfo.metadata` that holds the id of the key that an outage is about.
const KEY_ID_ENTRY: &str = "key_id";

/// Why a call ended with the code `Unavailable`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The callee answered, and reported this outage.
    Outage(Outage),
    /// The balancer reached no replica of the callee.
    Unreachable,
}

impl Cause {
    /// A status with the code `Unavailable` that carries this cause.
    pub fn into_status(self, message: impl Into<String>) -> Status {
        let mut metadata = HashMap::new();
        if let Self::Outage(outage) = &self
            && let Some(key) = outage.key()
        {
            metadata.insert(KEY_ID_ENTRY.to_owned(), key.0.to_string());
        }

        let reason = match &self {
            Self::Outage(outage) => outage.name(),
            Self::Unreachable => UNREACHABLE_REASON,
        };
        let details = ErrorDetails::with_error_info(reason, DOMAIN, metadata);
        Status::with_error_details(Code::Unavailable, message, details)
    }

    /// The cause that a status carries. It is `None` if there is none, as from an older replica,
    /// or if only a newer version knows it.
    pub fn of(status: &Status) -> Option<Self> {
        let info = status.get_details_error_info()?;
        if info.domain != DOMAIN {
            return None;
        }
        if info.reason == UNREACHABLE_REASON {
            return Some(Self::Unreachable);
        }

        let key_id = info.metadata.get(KEY_ID_ENTRY);
        let key = key_id.and_then(|id| id.parse().ok()).map(KeyId);
        Outage::from_name(&info.reason, key).map(Self::Outage)
    }
}

impl From<Outage> for Cause {
    fn from(outage: Outage) -> Self {
        Self::Outage(outage)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_survives_the_headers_of_a_response() {
        let causes = [
            Cause::Unreachable,
            Cause::Outage(Outage::DatabaseNeedsOperator),
            Cause::Outage(Outage::KeyUnavailable(KeyId(7))),
        ];
        for cause in causes {
            let response: http::Response<()> = cause.clone().into_status("for people").into_http();

            let received = Status::from_header_map(response.headers()).unwrap();

            assert_eq!(received.code(), Code::Unavailable);
            assert_eq!(received.message(), "for people");
            assert_eq!(Cause::of(&received), Some(cause));
        }
    }

    #[test]
    fn a_message_alone_a_foreign_domain_or_an_unknown_reason_gives_no_cause() {
        let with_info = |reason: &str, domain: &str| {
            let details = ErrorDetails::with_error_info(reason, domain, HashMap::new());
            Status::with_error_details(Code::Unavailable, "", details)
        };

        assert_eq!(Cause::of(&Status::unavailable(UNREACHABLE_REASON)), None);
        assert_eq!(Cause::of(&with_info(UNREACHABLE_REASON, "other")), None);
        assert_eq!(Cause::of(&with_info("FROM_A_LATER_VERSION", DOMAIN)), None);
    }
}
