//! The wire forms of registrations and renewals, which are the same over every transport.

use actrix_identity::Refusal;
use actrix_proto::{
    Message,
    actr::{
        RegisterResponse, RenewCredentialResponse, register_response, renew_credential_response,
    },
    frame::OfType,
    sealed::{self, register_response::RegisterOk},
};
use bytes::Bytes;

use crate::metrics::count_refusal;

/// Whether an encoded `RegisterRequest` is of the signed generation, whose types have a version.
pub(crate) fn is_signed_registration(request: &Bytes) -> bool {
    OfType::decode(request.clone()).is_ok_and(|request| request.r#type.version.is_some())
}

/// The response that grants a sealed actor's registration or renewal.
pub(crate) fn sealed_granted(granted: RegisterOk) -> sealed::RegisterResponse {
    sealed::RegisterResponse {
        result: Some(sealed::register_response::Result::Success(granted)),
    }
}

/// The response that refuses a registration. It suits both SDK generations, because they encode a
/// refusal alike. The refusal is counted in the metrics.
pub(crate) fn registration_refused(refusal: Refusal) -> RegisterResponse {
    count_refusal(&refusal);
    RegisterResponse {
        result: Some(register_response::Result::Error(refusal.into())),
    }
}

/// The response that refuses a signed actor's renewal. The refusal is counted in the metrics.
pub(crate) fn renewal_refused(refusal: Refusal) -> RenewCredentialResponse {
    count_refusal(&refusal);
    RenewCredentialResponse {
        result: Some(renew_credential_response::Result::Error(refusal.into())),
    }
}
