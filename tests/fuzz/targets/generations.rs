//! Fuzzes what signaling reads in order to tell the two SDK generations apart.
//!
//! That is the WebSocket's URL, the envelope of a frame, and a registration with its ACL.

use actrix_identity::{Acl, ActorType, RealmId};
use actrix_proto::{Message, actr, frame, sealed};

use super::examples::{SEALED_ID, SIGNED_ID};
use crate::query::Query;

const REALM: RealmId = RealmId(1);

/// The parameters with which an actor of each generation reconnects.
const SEALED_QUERY: &str =
    "actor_id=1%407%3Aa%2Bb&token=AA%3D%3D&token_key_id=1&latitude=1&longitude=2";
const SIGNED_QUERY: &str = "actor_id=1@7/a:b:1&key_id=1&claims=&signature=&dependencies=broken";

/// Gives the input to every parser. Where a result is dropped, the check is that nothing panics.
pub(super) fn run(bytes: &[u8]) {
    _ = frame::Envelope::decode(bytes);
    _ = Query::parse(&String::from_utf8_lossy(bytes));

    read_as_signed_registration(bytes);
    read_as_sealed_registration(bytes);
}

/// Checks that a usable signed registration is recognised as signed, and reads its ACL.
fn read_as_signed_registration(bytes: &[u8]) {
    // signaling decodes the type alone first: only a signed actor's type has a version.
    let looks_signed = match frame::OfType::decode(bytes) {
        Ok(message) => message.r#type.version.is_some(),
        Err(_) => false,
    };

    let Ok(request) = actr::RegisterRequest::decode(bytes) else {
        return;
    };
    if ActorType::try_from(&request.actr_type).is_ok() {
        assert!(looks_signed, "a usable signed request is taken for sealed");
    }
    if let Some(acl) = &request.acl {
        _ = Acl::from_signed(acl, REALM);
    }
}

/// Reads the ACL of a sealed registration, in both of the field numberings that SDKs use.
fn read_as_sealed_registration(bytes: &[u8]) {
    if let Ok(request) = sealed::RegisterRequest::decode(bytes)
        && let Some(acl) = &request.acl
    {
        _ = Acl::from_sealed(acl, REALM);
    }
    if let Ok(request) = sealed::RenumberedRegisterRequest::decode(bytes)
        && let Some(acl) = &request.acl
    {
        _ = Acl::from_sealed(acl, REALM);
    }
}

/// A registration and a query of each generation, and an envelope that holds a registration.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    let signed = actr::RegisterRequest {
        actr_type: (&SIGNED_ID.actor_type).into(),
        acl: Some(actr::Acl {
            rules: vec![Default::default()],
        }),
        ..Default::default()
    };
    let sealed = sealed::RegisterRequest {
        actr_type: (&SEALED_ID.actor_type).into(),
        service_spec: Some(Default::default()),
        ..Default::default()
    };
    let hello = frame::Hello {
        register: Some(sealed.encode_to_vec().into()),
    };
    let envelope = frame::Envelope {
        flow: Some(frame::envelope::Flow::Hello(hello)),
        ..Default::default()
    };

    vec![
        signed.encode_to_vec(),
        sealed.encode_to_vec(),
        envelope.encode_to_vec(),
        SEALED_QUERY.into(),
        SIGNED_QUERY.into(),
    ]
}
