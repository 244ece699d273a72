//! The health and key routes that scripts which were written for actrix wait for.

use actrix_rpc::Party;
use actrix_tests::{Cluster, Endpoint, eventually};
use base64::{Engine, prelude::BASE64_STANDARD};
use http::Method;
use serde_json::{Value, json};

use crate::support::registration::post_signed;

async fn get_json(endpoint: &Endpoint, path: &str) -> Value {
    let response = endpoint.call(Method::GET, path, &[], "").await;
    assert_eq!(response.status(), 200, "{path}");
    serde_json::from_slice(response.body()).unwrap()
}

async fn wait_for_services(endpoint: &Endpoint, ais: &str, signer: &str) {
    let expected = json!({ "signaling": "healthy", "ais": ais, "signer": signer });
    eventually(&format!("/health gives {expected}"), async || {
        get_json(endpoint, "/health").await["services"] == expected
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_routes_have_the_shapes_of_actrix_and_tell_the_truth() {
    let mut cluster = Cluster::plan(1, &[]).await;
    cluster.launch_all().await;
    let endpoint = cluster.endpoint_at(&cluster.public(Party::Signaling, 0));

    wait_for_services(&endpoint, "healthy", "healthy").await;
    assert_eq!(get_json(&endpoint, "/health").await["status"], "healthy");
    let plain = endpoint
        .call(Method::GET, "/signaling/health", &[], "")
        .await;
    assert_eq!(plain.status(), 200);

    let request = endpoint.registration("acme:echo:1").to_signed();
    let granted = post_signed(&endpoint, &request).await.unwrap();
    let current_key = get_json(&endpoint, "/ais/current-key").await;
    assert_eq!(
        current_key,
        json!({ "status": "success", "key_id": granted.signing_key_id })
    );
    let public_key = get_json(&endpoint, "/ais/signing-pubkey").await;
    assert_eq!(
        public_key["pubkey"],
        BASE64_STANDARD.encode(&granted.signing_pubkey)
    );
    let ais = get_json(&endpoint, "/ais/health").await;
    assert_eq!(ais["status"], "healthy");
    assert_eq!(ais["key_cache"]["key_id"], granted.signing_key_id);

    cluster.kill(Party::Ks, 0);
    wait_for_services(&endpoint, "healthy", "unhealthy").await;
    assert_eq!(get_json(&endpoint, "/health").await["status"], "unhealthy");
    cluster.launch(Party::Ks, 0).await;
    wait_for_services(&endpoint, "healthy", "healthy").await;

    cluster.postgres.crash().await;
    eventually("the database is missed", async || {
        get_json(&endpoint, "/ais/health").await["database"] == "unhealthy"
    })
    .await;
    assert_eq!(
        get_json(&endpoint, "/ais/health").await["status"],
        "degraded"
    );
    assert_eq!(
        get_json(&endpoint, "/ais/current-key").await["status"],
        "error"
    );
}
