//! Registrations and publications of a package that are built by hand, each with one fault.

use std::time::Duration;

use actrix_proto::actr::RegisterRequest;
use actrix_tests::{Dev, Endpoint, assert_refused};
use actrix_time::Clock;
use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::future::join_all;
use http::{Method, StatusCode};
use serde_json::json;

use crate::support::{
    manufacturer::{Manufacturer, publish, request_nonce},
    registration::post_signed,
};

#[tokio::test(flavor = "multi_thread")]
async fn each_fault_of_a_proof_has_its_code_and_spends_no_nonce() {
    let dev = Dev::start(&[]);
    let manufacturer = Manufacturer::enrol(&dev.cli);
    let now = Clock::system().now();
    let good = manufacturer.register_request(&dev, "echo", now);

    let mut without_proof = good.clone();
    without_proof.manufacturer_auth_signature = None;
    let outcome = post_signed(&dev, &without_proof).await;
    assert_refused(outcome, 403, "manufacturer_auth_signature");

    let mut short_nonce = good.clone();
    short_nonce.manufacturer_auth_nonce = Some(vec![0; 8]);
    let outcome = post_signed(&dev, &short_nonce).await;
    assert_refused(outcome, 400, "manufacturer_auth_nonce");

    assert_other_targets_are_refused(&dev, &good).await;

    let too_new = manufacturer.register_request(&dev, "echo", now + Duration::from_secs(100));
    assert_refused(post_signed(&dev, &too_new).await, 400, "ahead");

    let too_old = manufacturer.register_request(&dev, "echo", now - Duration::from_secs(301));
    assert_refused(post_signed(&dev, &too_old).await, 401, "old");

    let mut not_utf8 = good.clone();
    not_utf8.manifest_raw = Some(vec![0xff]);
    assert_refused(post_signed(&dev, &not_utf8).await, 400, "manifest_raw");

    let mut forged = good.clone();
    forged.mfr_signature = Some(vec![0; 64]);
    assert_refused(post_signed(&dev, &forged).await, 403, "mfr_signature");

    let misnamed = manufacturer.register_request(&dev, "other", now);
    assert_refused(post_signed(&dev, &misnamed).await, 403, "its name");

    // The proof's signature covers its time.
    let a_second_earlier = now - Duration::from_secs(1);
    let mut backdated = good.clone();
    backdated.manufacturer_auth_signed_at = Some(a_second_earlier.as_secs());
    let outcome = post_signed(&dev, &backdated).await;
    assert_refused(outcome, 403, "manufacturer_auth_signature");

    let without_secret = dev.in_realm(1, "");
    let outcome = post_signed(&without_secret, &good).await;
    assert_refused(outcome, 403, "needs its secret");

    // Most of those carried the good request's nonce. It still works, and for one request only.
    let outcomes = join_all((0..8).map(|_| post_signed(&dev, &good))).await;
    let admitted = outcomes.iter().filter(|outcome| outcome.is_ok()).count();
    assert_eq!(admitted, 1);
}

/// Asserts that a target must be the manifest's, and that one over 128 bytes is not even compared.
async fn assert_other_targets_are_refused(endpoint: &Endpoint, good: &RegisterRequest) {
    let with_target_of = |length: usize| RegisterRequest {
        target: Some("x".repeat(length)),
        ..good.clone()
    };

    let outcome = post_signed(endpoint, &with_target_of(128)).await;
    assert_refused(outcome, 403, "its target");

    for length in [129, 12_800] {
        let outcome = post_signed(endpoint, &with_target_of(length)).await;
        assert_refused(outcome, 400, "1 to 128 bytes");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn publishing_checks_the_nonce_the_member_order_and_the_manifest() {
    let dev = Dev::start(&[]);
    let manufacturer = Manufacturer::enrol(&dev.cli);

    let good = manufacturer.publication(&dev, "echo").await;
    let mut reordered = good.clone();
    reordered.sort_all_objects();
    let mut invented_nonce = good.clone();
    invented_nonce["nonce"] = BASE64_STANDARD.encode([0x7f; 32]).into();
    let misnamed = manufacturer.publication(&dev, "other").await;
    let not_an_object = json!([]);

    assert_eq!(publish(&dev, &reordered).await.status, 401);
    assert_eq!(publish(&dev, &invented_nonce).await.status, 401);
    assert_eq!(publish(&dev, &misnamed).await.status, 400);
    assert_eq!(publish(&dev, &not_an_object).await.status, 400);

    // The first of these spends the nonce.
    assert_eq!(publish(&dev, &good).await.status, 200);
    assert_eq!(publish(&dev, &good).await.status, 401);

    assert_eq!(status_of(&dev, "/mfr/acme/verifying_key").await, 200);
    let unknown_keys = [
        "/mfr/acme/verifying_key?key_id=mfr-0",
        "/mfr/nobody/verifying_key",
        "/mfr/%00/verifying_key",
    ];
    for path in unknown_keys {
        assert_eq!(status_of(&dev, path).await, 404, "{path}");
    }

    dev.cli.ok("manufacturer suspend acme");
    let reply = request_nonce(&dev).await;
    assert_eq!(reply.status, 422);
    assert_eq!(
        reply.body,
        json!({ "error": "the manufacturer acme is suspended" })
    );
}

/// The status with which a GET request for `path` is answered.
async fn status_of(endpoint: &Endpoint, path: &str) -> StatusCode {
    endpoint.call(Method::GET, path, &[], "").await.status()
}
