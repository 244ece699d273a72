//! Registers actors below the level of the client library, so that a test can set any field.

use actrix_client::{Error, Socket};
use actrix_proto::{
    Message,
    actr::{
        RegisterRequest, RegisterResponse,
        register_response::{self, RegisterOk},
    },
};
use actrix_tests::Endpoint;
use http::Method;

/// Posts a registration of the signed generation to `/ais/register`, with the realm's secret.
///
/// The error is the refusal in the reply's body. The HTTP status must be 200 either way.
pub(crate) async fn post_signed(
    endpoint: &Endpoint,
    request: &RegisterRequest,
) -> Result<RegisterOk, Error> {
    let headers = [
        ("content-type", "application/x-protobuf"),
        ("x-actrix-realm-secret", endpoint.secret.as_str()),
    ];
    let body = request.encode_to_vec();
    let reply = endpoint
        .call(Method::POST, "/ais/register", &headers, body)
        .await;
    assert_eq!(reply.status(), 200, "the SDKs read no other status");

    let response = RegisterResponse::decode(reply.into_body()).unwrap();
    match response.result.unwrap() {
        register_response::Result::Success(granted) => Ok(granted),
        register_response::Result::Error(error) => Err(error.into()),
    }
}

/// Opens a WebSocket with the realm's secret, as a sealed actor does before it registers.
pub(crate) async fn open_with_realm_secret(endpoint: &Endpoint) -> Socket {
    let parameters = [("realm_secret".to_owned(), endpoint.secret.clone())];
    Socket::open(&endpoint.mesh, &parameters).await.unwrap()
}
