//! Registration and renewal of the sealed generation (actr 0.1), message by message.

use actrix_client::{Connection, Socket};
use actrix_proto::{
    Message,
    frame::{Hello, OfId, Reply, envelope::Flow, reply, request::Payload},
    sealed::{
        RegisterResponse,
        register_response::{self, RegisterOk},
    },
};
use actrix_tests::{Dev, Endpoint, ping, turn};
use http::Method;

use crate::support::registration::open_with_realm_secret;

/// What a `RegisterResponse` grants, or the refusal that it holds instead.
type Outcome = Result<RegisterOk, actrix_proto::actr::ErrorResponse>;

fn decode_outcome(encoded: &[u8]) -> Outcome {
    let response = RegisterResponse::decode(encoded).unwrap();
    match response.result.unwrap() {
        register_response::Result::Success(granted) => Ok(granted),
        register_response::Result::Error(error) => Err(error),
    }
}

/// Sends an encoded `RegisterRequest` over a WebSocket, and waits for the response.
async fn register_on(socket: &mut Socket, request: Vec<u8>) -> Outcome {
    let hello = Hello {
        register: Some(request.into()),
    };
    let envelope_id = socket.send(Flow::Hello(hello)).await.unwrap();

    let answer = socket.receive().await.unwrap();
    assert_eq!(answer.reply_for(), envelope_id);
    match &answer.flow {
        Some(Flow::Reply(Reply {
            payload: Some(reply::Payload::Register(response)),
            ..
        })) => decode_outcome(response),
        _ => panic!("expected a register response, got {answer:?}"),
    }
}

/// Posts an encoded `RegisterRequest` to `/ais/register`, with the realm's secret.
async fn register_over_http(endpoint: &Endpoint, request: Vec<u8>) -> Outcome {
    let headers = [
        ("content-type", "application/octet-stream"),
        ("x-actrix-realm-secret", endpoint.secret.as_str()),
    ];
    let reply = endpoint
        .call(Method::POST, "/ais/register", &headers, request)
        .await;
    decode_outcome(reply.body())
}

/// Asks for a new token, without letting the client library adopt it.
async fn request_renewal(actor: &mut Connection) -> Outcome {
    let renew = Payload::Renew(OfId {
        id: actor.id().into(),
    });
    match actor.request(renew).await.unwrap() {
        reply::Payload::Register(response) => decode_outcome(&response),
        other => panic!("expected a register response, got {other:?}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sealed_registration_gives_a_psk_once_and_a_token_that_fits() {
    let dev = Dev::start(&["signaling.heartbeat=1s"]);
    let request = dev.registration("acme+echo").to_sealed().encode_to_vec();
    let mut socket = open_with_realm_secret(&dev).await;

    let not_protobuf = vec![0xff; 9];
    let refusal = register_on(&mut socket, not_protobuf).await.unwrap_err();
    assert_eq!(refusal.code, 400);

    // The signed generation registers only over HTTP and gRPC.
    let signed_request = dev.registration("acme:echo:1").to_signed().encode_to_vec();
    let refusal = register_on(&mut socket, signed_request).await.unwrap_err();
    assert_eq!(refusal.code, 410);

    let granted = register_on(&mut socket, request.clone()).await.unwrap();
    assert_eq!(granted.psk().len(), 32);
    // The configured second is below the least interval that this generation is given.
    assert_eq!(granted.signaling_heartbeat_interval_secs, 3);
    // The SDK puts the token into its TURN user name, whose length STUN limits.
    assert!(granted.credential.encrypted_token.len() <= 440);

    // One connection holds one actor.
    let refusal = register_on(&mut socket, request.clone()).await.unwrap_err();
    assert_eq!(refusal.code, 409);

    let mut actor = dev.actor("acme+echo").await;
    assert_renewal_keeps_the_psk(&dev, &mut actor).await;

    register_over_http(&dev, request).await.unwrap();
}

/// Asserts that a renewal changes the token, but neither the id nor the pre-shared key (PSK).
async fn assert_renewal_keeps_the_psk(dev: &Dev, actor: &mut Connection) {
    let before = actor.identity().clone();

    let renewed = request_renewal(actor).await.unwrap();
    assert_eq!(renewed.actr_id, (&before.id).into());
    assert_eq!(renewed.psk, None);
    ping(actor).await.expect("the old token still works");

    actor.renew().await.unwrap();
    assert_ne!(actor.identity().turn_username, before.turn_username);
    let mut turn_client = turn::Client::udp(dev.turn(), actor.identity());
    turn_client
        .allocate()
        .expect("the new token holds the old PSK");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sealed_registration_with_an_absent_or_unusable_name_is_refused() {
    let dev = Dev::start(&[]);
    let too_long = "x".repeat(33);

    for name in ["", "1st", "a b", "a+b", &too_long] {
        let mut request = dev.registration("acme+echo").to_sealed();
        request.actr_type.name = name.into();

        let outcome = register_over_http(&dev, request.encode_to_vec()).await;
        let refusal = outcome.unwrap_err();
        assert_eq!(refusal.code, 400, "{name:?}");
        assert!(refusal.message.starts_with("actr_type"), "{refusal:?}");
    }
}
