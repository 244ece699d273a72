//! The life of a manufacturer through the admin API, with packages that the `actr` tool publishes.

use actrix_tests::{Dev, assert_contains};
use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::SigningKey;
use serde_json::{Value, json};

use super::{script::Script, tool::Project};
use crate::support::manufacturer::request_nonce;

/// Applies as `acme`, and gives the manufacturer's id.
async fn apply(script: &Script) -> u64 {
    let application = json!({ "github_login": "Acme", "contact": "ada@acme.example" });
    let reply = script.send("POST /mfr/apply", application).await.ok();
    reply["mfr_id"].as_u64().unwrap()
}

/// The body that gives a manufacturer the public half of the key with this seed.
fn key_of(seed: [u8; 32]) -> Value {
    let public_key = SigningKey::from_bytes(&seed).verifying_key();
    json!({ "public_key": BASE64_STANDARD.encode(public_key) })
}

#[tokio::test(flavor = "multi_thread")]
async fn a_script_applies_approves_and_publishes_with_a_key_that_the_mesh_made() {
    let dev = Dev::start(&[]);
    let ais_url = dev.announced_text("/ais_url");
    let script = Script::logged_in(&dev).await;

    let id = apply(&script).await;
    assert!(id < 1 << 53);
    assert_eq!(apply(&script).await, id);
    let pending = script.call(&format!("GET /mfr/{id}/status")).await.ok();
    assert_eq!(pending["status"], "pending");
    assert_contains(request_nonce(&dev).await.body.to_string(), "not approved");

    let approve = format!("POST /mfr/admin/{id}/approve");
    let approved = script.call(&approve).await.ok();
    script.call(&approve).await.assert_error(409, "is active");
    let private_key = approved["private_key"].as_str().unwrap();
    let published = Project::new("1.0.0").publish(private_key, ais_url);
    assert_eq!(published.code, 0, "{published:#?}");

    let certificate = &approved["certificate"];
    assert_eq!(certificate["mfr_name"], "acme");
    let issued_at = certificate["issued_at"].as_u64().unwrap();
    assert_eq!(certificate["expires_at"], issued_at + 365 * 86_400);
    let acme = script.call("GET /mfr/resolve/Acme").await.ok();
    assert_eq!(acme["contact"], "ada@acme.example");
    assert_eq!(acme["key_id"], certificate["key_id"]);
    assert_eq!(acme["public_key"], certificate["mfr_pubkey"]);
    assert_eq!(script.call("GET /mfr/admin/list").await.ok(), json!([acme]));

    let packages = script.call("GET /mfr/pkg?mfr=acme").await.ok();
    assert_eq!(packages[0]["type_str"], "acme:echo:1.0.0");
    assert_eq!(packages[0]["version"], "1.0.0");
    assert_eq!(packages[0]["mfr_id"], id);
    assert_eq!(script.call("GET /mfr/pkg?mfr=other").await.ok(), json!([]));
    let revoke = format!("POST /mfr/pkg/{}/revoke", packages[0]["id"]);
    assert_eq!(script.call(&revoke).await.ok()["status"], "revoked");
    assert_eq!(dev.cli.json("package list")[0]["status"], "revoked");

    script.call(&format!("DELETE /mfr/admin/{id}")).await.ok();
    assert_eq!(script.call("GET /mfr/admin/list").await.ok(), json!([]));
    assert_eq!(script.call("GET /mfr/pkg").await.ok(), json!([]));
    let key = &dev.cli.json("manufacturer list")[0];
    assert_eq!(key["status"], "deleted");
    assert_eq!(key["key_state"], "revoked");
    let refused = Project::new("2.0.0").publish(private_key, ais_url);
    assert_contains(refused.stderr, "was deleted");

    // The name is free again, and the command line can approve an application too.
    apply(&script).await;
    let public_key = key_of([1; 32])["public_key"].as_str().unwrap().to_owned();
    let keys = dev
        .cli
        .json(&format!("manufacturer enrol acme {public_key}"));
    assert_eq!(keys.as_array().unwrap().len(), 1);
    assert_eq!(request_nonce(&dev).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_manufacturer_brings_its_own_keys_is_suspended_and_has_one_revoked() {
    let dev = Dev::start(&[]);
    let script = Script::logged_in(&dev).await;
    let id = apply(&script).await;
    let route = |action: &str| format!("POST /mfr/admin/{id}/{action}");

    for bad_key in ["?", "", "c2hvcnQ="] {
        let body = json!({ "public_key": bad_key });
        let refused = script.send(&route("approve"), body).await;
        refused.assert_error(400, "32 bytes");
    }
    let too_early = script.call(&route("renew")).await;
    too_early.assert_error(409, "is pending");

    let first_key = key_of([1; 32]);
    let approved = script.send(&route("approve"), &first_key).await.ok();
    assert_eq!(approved.get("private_key"), None);
    assert_eq!(
        approved["certificate"]["mfr_pubkey"],
        first_key["public_key"]
    );
    let again = json!({ "github_login": "acme" });
    let refused = script.send("POST /mfr/apply", again).await;
    refused.assert_error(409, "already enrolled");

    let suspended = script.call(&route("suspend")).await.ok();
    assert_eq!(suspended["status"], "suspended");
    assert_eq!(request_nonce(&dev).await.status, 422);
    script.call(&route("reinstate")).await.ok();
    assert_eq!(request_nonce(&dev).await.status, 200);

    let repeated = script.send(&route("renew"), &first_key).await;
    repeated.assert_error(409, "has had this key before");
    script.send(&route("renew"), key_of([2; 32])).await.ok();
    let keys = script.call(&format!("GET /mfr/admin/{id}/keys")).await.ok();
    assert_eq!(keys[0]["key_id"], approved["certificate"]["key_id"]);
    assert_eq!(keys[0]["status"], "retired");

    let revoke = format!("POST /mfr/admin/keys/{}/revoke", keys[0]["id"]);
    let keys = script.call(&revoke).await.ok();
    assert_eq!(keys[0]["status"], "revoked");
    assert_eq!(keys[1]["status"], "active");
    assert_eq!(dev.cli.json("manufacturer list")[0]["key_state"], "revoked");
}
