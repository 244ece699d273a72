//! The internal gRPC ports, called from outside the mesh's own client.

use actrix_host::Clock;
use actrix_proto::{
    ks::{
        GenerateKeyRequest, GetSecretKeyRequest, HealthCheckRequest,
        key_server_client::KeyServerClient,
    },
    mesh::{KeyRequest, ListKeysRequest, keys_client::KeysClient},
    supervisor::NonceCredential,
};
use actrix_rpc::Party;
use actrix_tests::*;
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use tonic::{Code, transport::Channel};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

pub async fn connect(address: &str) -> Channel {
    Channel::from_shared(format!("http://{address}"))
        .unwrap()
        .connect()
        .await
        .unwrap()
}

pub async fn services_at(address: &str) -> Vec<String> {
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut answers = ServerReflectionClient::new(connect(address).await)
        .server_reflection_info(tokio_stream::once(request))
        .await
        .unwrap()
        .into_inner();
    let Some(MessageResponse::ListServicesResponse(list)) =
        answers.message().await.unwrap().unwrap().message_response
    else {
        panic!()
    };
    list.service
        .into_iter()
        .map(|service| service.name)
        .collect()
}

/// Calls `Keys/List` with a line that `actrix-mesh credential` printed.
pub async fn list_keys_with(address: &str, header: &str) -> Code {
    let mut request = tonic::Request::new(ListKeysRequest {});
    if let Some((_, value)) = header.split_once(": ") {
        request
            .metadata_mut()
            .insert("x-actrix-credential", value.parse().unwrap());
    }
    KeysClient::new(connect(address).await)
        .list(request)
        .await
        .map_or_else(|status| status.code(), |_| Code::Ok)
}

fn in_request(key: &str, age: u64, payload: &str) -> NonceCredential {
    let (timestamp, nonce) = (
        Clock::system().unix() - age,
        rand::random::<u64>().to_string(),
    );
    let mac = Hmac::<sha2::Sha256>::new_from_slice(key.as_bytes())
        .unwrap()
        .chain_update(format!("{timestamp}{nonce}{payload}"));
    NonceCredential {
        timestamp,
        nonce,
        signature: BASE64_STANDARD.encode(mac.finalize().into_bytes()),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_needs_a_fresh_credential_for_its_method_from_a_caller_that_may() {
    let dev = Dev::start(&[]);
    let (ks, good) = (
        dev.text("/grpc/ks"),
        dev.cli.ok("credential actrix.v1.Keys/List"),
    );
    for (header, expected) in [
        (String::new(), Code::Unauthenticated),
        (good.clone(), Code::Ok),
        (good, Code::Unauthenticated),
        (
            dev.cli.ok("credential actrix.v1.Keys.Watch"),
            Code::Unauthenticated,
        ),
        (
            dev.cli.ok("credential actrix.v1.Keys/List --as turn"),
            Code::PermissionDenied,
        ),
    ] {
        assert_eq!(list_keys_with(ks, &header).await, expected, "{header}");
    }
    let (mut stolen_turn, key) = (
        KeysClient::new(dev.channel(Party::Turn, Party::Ks)),
        KeyRequest { key_id: 1 },
    );
    assert!(
        stolen_turn
            .get_verifying(key)
            .await
            .unwrap()
            .get_ref()
            .signing
            .is_none()
    );
    assert_eq!(
        [
            stolen_turn.get_signing(key).await.unwrap_err().code(),
            stolen_turn.replace(key).await.unwrap_err().code()
        ],
        [Code::PermissionDenied; 2]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_generations_key_server_takes_its_credential_in_the_request() {
    let dev = Dev::start(&[]);
    let (mut ks, ais_key, turn_key) = (
        KeyServerClient::new(connect(dev.text("/grpc/ks")).await),
        dev.secret_file("hop-ais-ks"),
        dev.secret_file("hop-turn-ks"),
    );
    let credential = in_request(&ais_key, 0, "generate_key");
    let made = ks
        .generate_key(GenerateKeyRequest {
            credential: credential.clone(),
        })
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        (
            made.key_id,
            BASE64_STANDARD.decode(made.public_key).unwrap().len(),
            made.tolerance_seconds
        ),
        (2, 33, 3600)
    );
    for (credential, expected) in [
        (credential, Code::Unauthenticated),
        (NonceCredential::default(), Code::Unauthenticated),
        (
            in_request(&ais_key, 70, "generate_key"),
            Code::Unauthenticated,
        ),
        (
            in_request(&turn_key, 0, "generate_key"),
            Code::PermissionDenied,
        ),
    ] {
        assert_eq!(
            ks.generate_key(GenerateKeyRequest { credential })
                .await
                .unwrap_err()
                .code(),
            expected
        );
    }
    let get = |key_id| GetSecretKeyRequest {
        key_id,
        credential: in_request(&turn_key, 0, &format!("get_secret_key:{key_id}")),
    };
    let secret = BASE64_STANDARD
        .decode(
            ks.get_secret_key(get(2))
                .await
                .unwrap()
                .into_inner()
                .secret_key,
        )
        .unwrap();
    assert_eq!(
        (
            secret.len(),
            ks.get_secret_key(get(9)).await.unwrap_err().code()
        ),
        (32, Code::NotFound)
    );
    assert_eq!(
        ks.health_check(HealthCheckRequest {})
            .await
            .unwrap()
            .get_ref()
            .key_count,
        2
    );

    let stored = ["store/ks.db", "store/ks.db-wal"]
        .map(|file| std::fs::read(dev.path(file)).unwrap())
        .concat();
    assert!(
        !stored.windows(32).any(|window| window == secret),
        "a private key is stored in clear"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn every_server_has_health_and_reflection_and_the_ops_port_is_not_public() {
    let dev = Dev::start(&[]);
    for (service, own) in [
        ("ks", "ks.v1.KeyServer"),
        ("ais", "actrix.v1.Issuer"),
        ("signaling", "actrix.v1.Replicas"),
    ] {
        let address = dev.text(&format!("/grpc/{service}"));
        assert!(services_at(address).await.contains(&own.to_owned()));
        let mut health = tonic_health::pb::health_client::HealthClient::new(connect(address).await);
        eventually("it is serving", async || {
            health
                .check(tonic_health::pb::HealthCheckRequest::default())
                .await
                .unwrap()
                .get_ref()
                .status
                == 1
        })
        .await;
    }
    for path in ["healthz", "readyz", "metrics"] {
        assert_eq!(
            [
                get(&format!("{}/{path}", dev.text("/ops_url"))).await.0,
                get(&format!("http://{}/{path}", dev.address)).await.0
            ],
            [200, 404]
        );
    }
}
