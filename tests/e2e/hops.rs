//! Tests the gRPC ports on which the services call each other, mostly with plain tonic clients.
//!
//! A "hop" is one pair of a caller and a callee. Each hop has its own key, with which the caller
//! makes a credential that is good for one call of one method.

use std::{fs, time::Duration};

use actrix_proto::{
    ks::{
        GenerateKeyRequest, GetSecretKeyRequest, HealthCheckRequest,
        key_server_client::KeyServerClient,
    },
    mesh::{KeyRequest, ListKeysRequest, keys_client::KeysClient},
    supervisor::NonceCredential,
};
use actrix_rpc::Party;
use actrix_tests::{Dev, eventually, get};
use actrix_time::Clock;
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use tonic::{Code, Request, transport::Channel};
use tonic_health::pb::{
    HealthCheckRequest as StandardHealthRequest, health_check_response::ServingStatus,
    health_client::HealthClient,
};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

/// Opens a plain gRPC channel to `HOST:PORT`, which adds no credential to its calls.
pub(crate) async fn connect(address: &str) -> Channel {
    let endpoint = Channel::from_shared(format!("http://{address}")).unwrap();
    endpoint.connect().await.unwrap()
}

/// The full names of the gRPC services that the server at `address` lists through reflection.
pub(crate) async fn services_at(address: &str) -> Vec<String> {
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut reflection = ServerReflectionClient::new(connect(address).await);
    let requests = tokio_stream::once(request);
    let response = reflection.server_reflection_info(requests).await.unwrap();

    let answer = response.into_inner().message().await.unwrap().unwrap();
    let Some(MessageResponse::ListServicesResponse(list)) = answer.message_response else {
        panic!("the answer is no list of services");
    };
    let services = list.service.into_iter();
    services.map(|service| service.name).collect()
}

/// Calls `Keys/List` at ks, and gives the code with which the call ended.
///
/// The `header` is a line that `actrix-mesh credential` printed, or is empty for no credential.
pub(crate) async fn list_keys_with(address: &str, header: &str) -> Code {
    let mut request = Request::new(ListKeysRequest {});
    if let Some((_name, value)) = header.split_once(": ") {
        let metadata = request.metadata_mut();
        metadata.insert("x-actrix-credential", value.parse().unwrap());
    }

    let mut keys = KeysClient::new(connect(address).await);
    match keys.list(request).await {
        Ok(_) => Code::Ok,
        Err(status) => status.code(),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_needs_a_fresh_credential_for_its_method_from_a_caller_that_may() {
    let dev = Dev::start(&[]);
    let ks = dev.announced_text("/grpc/ks");
    let valid = dev.cli.ok("credential actrix.v1.Keys/List");
    let for_another_method = dev.cli.ok("credential actrix.v1.Keys.Watch");
    let from_turn = dev.cli.ok("credential actrix.v1.Keys/List --as turn");

    assert_eq!(list_keys_with(ks, "").await, Code::Unauthenticated);
    assert_eq!(list_keys_with(ks, &valid).await, Code::Ok);

    let replayed = list_keys_with(ks, &valid).await;
    assert_eq!(replayed, Code::Unauthenticated);
    let misapplied = list_keys_with(ks, &for_another_method).await;
    assert_eq!(misapplied, Code::Unauthenticated);
    let not_allowed = list_keys_with(ks, &from_turn).await;
    assert_eq!(not_allowed, Code::PermissionDenied);

    // Whoever steals turn's hop key can verify credentials, but cannot get a key that makes them.
    let mut as_turn = KeysClient::new(dev.channel(Party::Turn, Party::Ks));
    let first_key = KeyRequest { key_id: 1 };
    let verifying = as_turn.get_verifying(first_key).await.unwrap();
    assert!(verifying.get_ref().signing.is_none());

    let status = as_turn.get_signing(first_key).await.unwrap_err();
    assert_eq!(status.code(), Code::PermissionDenied);
    let status = as_turn.replace(first_key).await.unwrap_err();
    assert_eq!(status.code(), Code::PermissionDenied);
}

/// Makes the credential that `ks.v1.KeyServer` takes inside a request, dated `age` ago.
///
/// The `payload` names the call, such as `generate_key`.
fn request_credential(hop_key: &str, age: Duration, payload: &str) -> NonceCredential {
    let timestamp = Clock::system().now() - age;
    let nonce = rand::random::<u64>().to_string();

    let mut mac = Hmac::<Sha256>::new_from_slice(hop_key.as_bytes()).unwrap();
    mac.update(format!("{timestamp}{nonce}{payload}").as_bytes());

    NonceCredential {
        timestamp: timestamp.as_secs(),
        nonce,
        signature: BASE64_STANDARD.encode(mac.finalize().into_bytes()),
    }
}

/// Calls `GenerateKey` with a credential that must be refused, and gives the refusal's code.
async fn generate_key_refusal(
    ks: &mut KeyServerClient<Channel>,
    credential: NonceCredential,
) -> Code {
    let outcome = ks.generate_key(GenerateKeyRequest { credential }).await;
    outcome.unwrap_err().code()
}

/// A `GetSecretKey` request with a fresh credential.
fn secret_key_request(hop_key: &str, key_id: u32) -> GetSecretKeyRequest {
    let payload = format!("get_secret_key:{key_id}");
    GetSecretKeyRequest {
        key_id,
        credential: request_credential(hop_key, Duration::ZERO, &payload),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_generations_key_server_takes_its_credential_in_the_request() {
    let dev = Dev::start(&[]);
    let mut ks = KeyServerClient::new(connect(dev.announced_text("/grpc/ks")).await);
    let ais_key = dev.secret_file("hop-ais-ks");
    let turn_key = dev.secret_file("hop-turn-ks");

    // ais may have a key made.
    let credential = request_credential(&ais_key, Duration::ZERO, "generate_key");
    let request = GenerateKeyRequest {
        credential: credential.clone(),
    };
    let generated = ks.generate_key(request).await.unwrap().into_inner();
    let public_key = BASE64_STANDARD.decode(generated.public_key).unwrap();
    assert_eq!(generated.key_id, 2);
    assert_eq!(public_key.len(), 33);
    assert_eq!(generated.tolerance_seconds, 3600);

    // A credential is refused if it was used before, is empty, or is more than a minute old.
    let stale = request_credential(&ais_key, Duration::from_secs(70), "generate_key");
    let from_turn = request_credential(&turn_key, Duration::ZERO, "generate_key");
    for invalid in [credential, NonceCredential::default(), stale] {
        let code = generate_key_refusal(&mut ks, invalid).await;
        assert_eq!(code, Code::Unauthenticated);
    }

    // turn may not have a key made, but it may fetch the key that opens sealed tokens.
    let code = generate_key_refusal(&mut ks, from_turn).await;
    assert_eq!(code, Code::PermissionDenied);

    let request = secret_key_request(&turn_key, 2);
    let fetched = ks.get_secret_key(request).await.unwrap().into_inner();
    let secret_key = BASE64_STANDARD.decode(fetched.secret_key).unwrap();
    assert_eq!(secret_key.len(), 32);

    let unknown_key = ks.get_secret_key(secret_key_request(&turn_key, 9)).await;
    assert_eq!(unknown_key.unwrap_err().code(), Code::NotFound);

    let health = ks.health_check(HealthCheckRequest {}).await.unwrap();
    assert_eq!(health.get_ref().key_count, 2);

    // A recent write may still be in SQLite's write-ahead log, so that is searched too.
    let mut stored = fs::read(dev.path("store/ks.db")).unwrap();
    stored.extend(fs::read(dev.path("store/ks.db-wal")).unwrap());
    assert!(
        !stored.windows(32).any(|window| window == secret_key),
        "a private key is stored in clear"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn every_server_has_health_and_reflection_and_the_ops_port_is_not_public() {
    let dev = Dev::start(&[]);
    assert_lists_and_serves(&dev, Party::Ks, "ks.v1.KeyServer").await;
    assert_lists_and_serves(&dev, Party::Ais, "actrix.v1.Issuer").await;
    assert_lists_and_serves(&dev, Party::Signaling, "actrix.v1.Replicas").await;

    let ops_url = dev.announced_text("/ops_url");
    let public_url = format!("http://{}", dev.address);
    for path in ["healthz", "readyz", "metrics"] {
        let on_ops_port = get(&format!("{ops_url}/{path}")).await.unwrap();
        assert_eq!(on_ops_port.status, 200);

        let on_public_port = get(&format!("{public_url}/{path}")).await.unwrap();
        assert_eq!(on_public_port.status, 404);
    }
}

/// Asserts that a server's reflection lists `grpc_service`, and that its health check passes.
async fn assert_lists_and_serves(dev: &Dev, server: Party, grpc_service: &str) {
    let address = dev.announced_text(&format!("/grpc/{server}"));
    let listed = services_at(address).await;
    assert!(listed.contains(&grpc_service.to_owned()));

    let mut health = HealthClient::new(connect(address).await);
    eventually("it is serving", async || {
        let request = StandardHealthRequest::default();
        let response = health.check(request).await.unwrap();
        response.get_ref().status() == ServingStatus::Serving
    })
    .await;
}
