//! Registration and renewal of the signed generation (actr 0.4 and 0.5), over HTTP.

use actrix_client::{ActorId, Connection};
use actrix_proto::{
    Message,
    actr::{
        Acl, IdentityClaims, RegisterRequest, RenewCredentialRequest, RenewCredentialResponse,
        ServiceSpec, register_response::RegisterOk, renew_credential_response,
    },
    frame::{reply, request::Payload},
    signaling::GetSigningKeyRequest,
};
use actrix_tests::{Dev, Endpoint, assert_refused};
use ed25519_dalek::{Signature, VerifyingKey};
use http::Method;

use crate::support::{identities::disconnect, registration::post_signed};

#[tokio::test(flavor = "multi_thread")]
async fn a_signed_registration_fills_every_field_and_names_the_one_at_fault() {
    let dev = Dev::start(&[]);
    let good = dev.registration("acme:echo:1").to_signed();

    let granted = post_signed(&dev, &good).await.unwrap();
    assert_every_field_is_filled(&granted);

    let mut actor = dev.actor("acme:echo:1").await;
    assert_only_key_1_can_be_fetched(&mut actor, &granted.signing_pubkey).await;

    assert_each_fault_is_named(&dev, &good).await;
}

/// Checks the first registration of a mesh that has the default settings.
fn assert_every_field_is_filled(granted: &RegisterOk) {
    let credential = &granted.credential;
    let key = VerifyingKey::try_from(granted.signing_pubkey.as_slice()).unwrap();
    let signature = Signature::from_slice(&credential.signature).unwrap();
    key.verify_strict(&credential.claims, &signature).unwrap();

    let claims = IdentityClaims::decode(credential.claims.as_slice()).unwrap();
    let turn_username = format!("{}:{}", claims.expires_at, claims.actor_id);
    assert_eq!(granted.turn_credential.username, turn_username);

    // The renewal token lives for a day, and the credential for an hour.
    let token_expiry = granted.renewal_token_expires_at.unwrap();
    let credential_expiry = granted.credential_expires_at.unwrap();
    assert_eq!(token_expiry.seconds - credential_expiry.seconds, 23 * 3600);

    assert_eq!(granted.renewal_token().len(), 32);
    assert_eq!(granted.signing_key_id, 1);
    assert_eq!(granted.signaling_heartbeat_interval_secs, 30);
}

/// Asserts that the actor is given `public_key` as key 1, and 404 for a key that does not exist.
async fn assert_only_key_1_can_be_fetched(actor: &mut Connection, public_key: &[u8]) {
    let request_for = |key_id| Payload::GetSigningKey(GetSigningKeyRequest { key_id });

    let answer = actor.request(request_for(1)).await.unwrap();
    let reply::Payload::GetSigningKey(fetched) = answer else {
        panic!("expected a signing key, got {answer:?}");
    };
    assert_eq!(fetched.pubkey, public_key);

    assert_refused(actor.request(request_for(77)).await, 404, "key 77");
}

/// Spoils one field of a good request at a time, and asserts that the refusal names that field.
async fn assert_each_fault_is_named(endpoint: &Endpoint, good: &RegisterRequest) {
    let assert_names = async |field: &str, request: RegisterRequest| {
        assert_refused(post_signed(endpoint, &request).await, 400, field);
    };

    let mut spaced_name = good.clone();
    spaced_name.actr_type.name = "no spaces".into();
    assert_names("actr_type: the name", spaced_name).await;

    let mut without_version = good.clone();
    without_version.actr_type.version.clear();
    assert_names("actr_type: the version", without_version).await;

    // The good request is in the LINKED mode, which has no package and so no manifest.
    let mut with_manifest = good.clone();
    with_manifest.manifest_raw = Some(vec![1]);
    assert_names("manifest_raw", with_manifest).await;

    // An unknown mode is read as PACKAGE, which needs a target.
    let mut unknown_mode = good.clone();
    unknown_mode.auth_mode = Some(77);
    assert_names("target", unknown_mode).await;

    let mut script_address = good.clone();
    script_address.ws_address = Some("javascript:".into());
    assert_names("ws_address", script_address).await;

    let mut empty_rule = good.clone();
    empty_rule.acl = Some(Acl {
        rules: vec![Default::default()],
    });
    assert_names("acl.rules[0].from_type", empty_rule).await;

    let mut too_many_tags = good.clone();
    too_many_tags.service_spec = Some(ServiceSpec {
        tags: vec![String::new(); 65],
        ..Default::default()
    });
    assert_names("service_spec.tags", too_many_tags).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn renewal_answers_with_the_statuses_that_both_sdks_need() {
    let dev = Dev::start(&[]);
    let actor = dev.actor("acme:a:1").await;
    let other_actor = dev.actor("acme:b:1").await;
    let own = disconnect(actor);
    let other = disconnect(other_actor);

    let with_own_token = renew(&dev, &own.id, &own.renewal_token).await;
    assert_eq!(with_own_token.http_status, 200);
    assert_eq!(with_own_token.code_in_body, None);

    let with_wrong_token = renew(&dev, &own.id, &other.renewal_token).await;
    assert_eq!(with_wrong_token.http_status, 200);
    assert_eq!(with_wrong_token.code_in_body, Some(401));

    let with_short_token = renew(&dev, &own.id, &[1; 5]).await;
    assert_eq!(with_short_token.http_status, 400);
    assert_eq!(with_short_token.code_in_body, Some(400));

    dev.cli.ok("realm suspend 1");
    let while_suspended = renew(&dev, &own.id, &own.renewal_token).await;
    assert_eq!(while_suspended.http_status, 403);
    assert_eq!(while_suspended.code_in_body, Some(403));

    assert_any_origin_may_register(&dev).await;
}

/// The two places in which the answer to a renewal can report a failure.
struct RenewalReply {
    http_status: u16,
    /// The code of the refusal in the body, or `None` if the body holds a new credential.
    code_in_body: Option<u32>,
}

/// Posts a renewal for the actor `id`, with any renewal token.
async fn renew(endpoint: &Endpoint, id: &ActorId, token: &[u8]) -> RenewalReply {
    let request = RenewCredentialRequest {
        actr_id: id.into(),
        renewal_token: token.into(),
    };
    // The slash is doubled on purpose, as the browser SDK does if its ais URL ends with one.
    let reply = endpoint
        .call(Method::POST, "/ais//renew", &[], request.encode_to_vec())
        .await;

    let http_status = reply.status().as_u16();
    let response = RenewCredentialResponse::decode(reply.into_body()).unwrap();
    let code_in_body = match response.result.unwrap() {
        renew_credential_response::Result::Success(_) => None,
        renew_credential_response::Result::Error(error) => Some(error.code),
    };
    RenewalReply {
        http_status,
        code_in_body,
    }
}

/// Sends the CORS preflight that a browser sends before it registers, and checks the answer.
async fn assert_any_origin_may_register(endpoint: &Endpoint) {
    let preflight = [
        ("origin", "https://app.example"),
        ("access-control-request-method", "POST"),
        ("access-control-request-headers", "content-type"),
    ];
    let reply = endpoint
        .call(Method::OPTIONS, "/ais/register", &preflight, "")
        .await;

    let headers = reply.headers();
    assert_eq!(headers["access-control-allow-origin"], "*");
    assert_eq!(headers["access-control-allow-headers"], "content-type");
}
