//! Registration and renewal over the connection itself, as the sealed SDK generation does them.
//!
//! The signed generation registers and renews over HTTP or gRPC, and is pointed there.

use actrix_identity::Refusal;
use actrix_proto::{
    Message,
    frame::reply::Payload,
    sealed::{self, register_response::RegisterOk},
};
use bytes::Bytes;

use super::{authentication::Authentication, context::SessionContext};
use crate::{
    ais::SealedRegistration,
    registration_wire::{is_signed_registration, sealed_granted},
};

/// Registers a new actor with ais, makes it the connection's identity, and lists it. `request` is
/// its encoded `RegisterRequest`.
pub(super) async fn register(
    context: &SessionContext,
    authentication: &mut Authentication,
    request: Bytes,
) -> Result<Payload, Refusal> {
    if is_signed_registration(&request) {
        return Err(Refusal::new(
            410,
            "this SDK generation registers with POST /ais/register",
        ));
    }
    if authentication.actor().is_some() {
        return Err(Refusal::new(409, "this connection already has an identity"));
    }

    let parts = &context.parts;
    parts.limiters.charge_request(context.address)?;
    let realm_secret = authentication.realm_secret();
    let SealedRegistration { granted, profile } =
        parts.ais.register_sealed(&request, realm_secret).await?;

    let claims = authentication.accept_grant(context, &granted).await?;
    let entry = authentication.become_actor(context, &claims.actor, profile)?;
    let now = parts.clock.now();
    context.connection.record_live_credential(&claims, now);
    parts.presence.list_and_announce(&entry).await;

    Ok(grant_payload(granted))
}

/// Exchanges the connection's encoded `credential` for a new one from ais.
pub(super) async fn renew(
    context: &SessionContext,
    authentication: &mut Authentication,
    credential: Bytes,
) -> Result<Payload, Refusal> {
    let Ok(credential) = sealed::AIdCredential::decode(credential) else {
        return Err(Refusal::invalid(
            "payload",
            "this SDK generation renews with POST /ais/renew",
        ));
    };

    let parts = &context.parts;
    parts.limiters.charge_request(context.address)?;
    let granted = parts.ais.renew_sealed(credential).await?;

    // The actor must get what ais has granted. If this replica cannot remember the credential yet,
    // it verifies it when the actor first shows it.
    _ = authentication.accept_grant(context, &granted).await;
    Ok(grant_payload(granted))
}

fn grant_payload(granted: RegisterOk) -> Payload {
    Payload::Register(sealed_granted(granted).encode_to_vec().into())
}
