//! `/ais` and `/mfr`: thin gateways to ais.

use std::{sync::Arc, time::Duration};

use actrix_identity::Refusal;
use actrix_proto::{
    Message,
    actr::{RegisterRequest, RenewCredentialRequest, renew_credential_response},
    frame::OfType,
    mesh::{
        CapabilityRequest, JsonReply, ManufacturerKeyRequest, RegistryRequest,
        capabilities_client::CapabilitiesClient, registry_client::RegistryClient,
    },
};
use actrix_rpc::Channel;
use axum::{
    Router,
    body::{Body, HttpBody},
    extract::{Path, Request, State},
    http::{
        StatusCode,
        header::{CONTENT_TYPE, RETRY_AFTER},
        request::Parts,
    },
    response::{IntoResponse, Response},
    routing::{MethodRouter, get, post},
};
use bytes::Bytes;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};
use tracing::Instrument;

use super::{header, span};
use crate::{
    Hub,
    issuer::{answer, attempt, registration_refused, renewal_refused, sealed_response},
    limits::{MAX_MESSAGE_BYTES, SMALL_BODY_BYTES, Slots},
    metrics::count_refusal,
};

const SIGNED: &str = "application/x-protobuf";
const SEALED: &str = "application/octet-stream";
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

type JsonCall = Result<tonic::Response<JsonReply>, tonic::Status>;

pub(super) fn routes() -> Router<Arc<Hub>> {
    let registry = |body: Bytes| RegistryRequest { json: body.into() };
    let capability = |body: Bytes| CapabilityRequest {
        body: body.into(),
        attempt: attempt(),
    };
    // No cookie or other ambient authority is involved, so any origin may call.
    let cors = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods(Any)
        .allow_headers(AllowHeaders::mirror_request());
    Router::new()
        .route("/ais/register", post(register))
        .route("/ais/renew", post(renew))
        // The browser SDK does not trim a slash from its configured endpoint.
        .route("/ais//register", post(register))
        .route("/ais//renew", post(renew))
        .route("/mfr/{name}/verifying_key", get(verifying_key))
        .route(
            "/mfr/pkg/nonce",
            json("POST /mfr/pkg/nonce", move |ais, body| async move {
                RegistryClient::new(ais).create_nonce(registry(body)).await
            }),
        )
        .route(
            "/mfr/pkg/publish",
            json("POST /mfr/pkg/publish", move |ais, body| async move {
                RegistryClient::new(ais).publish(registry(body)).await
            }),
        )
        .route(
            "/ais/tickets",
            json("POST /ais/tickets", move |ais, body| async move {
                CapabilitiesClient::new(ais)
                    .create_ticket(capability(body))
                    .await
            }),
        )
        .route(
            "/ais/revocations",
            json("POST /ais/revocations", move |ais, body| async move {
                CapabilitiesClient::new(ais)
                    .publish_revocation(capability(body))
                    .await
            }),
        )
        .layer(cors.expose_headers([RETRY_AFTER]))
}

/// The limits come first, so that a request which is over them costs no memory. Keep the slot until it is answered.
async fn read(hub: &Hub, head: &Parts, body: Body) -> Result<(Bytes, Option<Slots>), Refusal> {
    let from = hub.client_address(&head.extensions, &head.headers);
    hub.limiters.request(from)?;
    let is_large = body
        .size_hint()
        .upper()
        .is_none_or(|bytes| bytes > SMALL_BODY_BYTES);
    let slot = is_large.then(|| hub.limiters.upload(from)).transpose()?;
    match tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(body, MAX_MESSAGE_BYTES)).await {
        Ok(Ok(bytes)) => Ok((bytes, slot)),
        Ok(Err(_)) => Err(Refusal::new(
            413,
            "the body is over the limit of 1 MiB, or broke off",
        )),
        Err(_) => Err(Refusal::new(408, "the body did not arrive within 10 s")),
    }
}

fn parameter(head: &Parts, wanted: &str) -> String {
    let mut parameters = form_urlencoded::parse(head.uri.query().unwrap_or("").as_bytes());
    parameters
        .find(|(name, _)| name == wanted)
        .map(|(_, value)| value.into_owned())
        .unwrap_or_default()
}

pub(super) fn respond(code: u16, content_type: &'static str, body: impl Into<Body>) -> Response {
    let status = StatusCode::from_u16(code).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let retry = matches!(code, 429 | 503).then_some([(RETRY_AFTER, "1")]);
    (status, [(CONTENT_TYPE, content_type)], retry, body.into()).into_response()
}

/// Refusals are HTTP 200 too: the SDKs do not read the body of any other status, and the cause would be lost.
async fn register(State(hub): State<Arc<Hub>>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let declared_signed = header(&head.headers, "content-type").starts_with(SIGNED);
    let refuse = |refusal| registration_refused(refusal).encode_to_vec();
    let (body, _slot) = match read(&hub, &head, body).await {
        Ok(read) => read,
        // Except for a body that was never read whole.
        Err(refusal) => {
            return respond(
                if matches!(refusal.code, 408 | 413) {
                    refusal.code
                } else {
                    200
                },
                SIGNED,
                refuse(refusal),
            );
        }
    };
    let secret = match header(&head.headers, actrix_proto::REALM_SECRET_HEADER) {
        "" => parameter(&head, "realm_secret"),
        secret => secret.to_owned(),
    };
    let reply = async {
        if !declared_signed
            && !OfType::decode(body.clone()).is_ok_and(|of| of.r#type.version.is_some())
        {
            let granted = hub.register_sealed(&body, &secret).await;
            return respond(
                200,
                SEALED,
                granted.map_or_else(refuse, |(granted, _)| {
                    sealed_response(granted).encode_to_vec()
                }),
            );
        }
        match RegisterRequest::decode(body) {
            Ok(request) => respond(
                200,
                SIGNED,
                hub.register_signed(request, &secret).await.encode_to_vec(),
            ),
            Err(error) => respond(
                200,
                SIGNED,
                refuse(Refusal::invalid("RegisterRequest", error)),
            ),
        }
    };
    reply
        .instrument(span("POST /ais/register", &head.headers))
        .await
}

async fn renew(State(hub): State<Arc<Hub>>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let renew = async {
        let (body, _slot) = read(&hub, &head, body).await?;
        let request = RenewCredentialRequest::decode(body)
            .map_err(|error| Refusal::invalid("RenewCredentialRequest", error))?;
        Ok(hub
            .renew_signed(request)
            .instrument(span("POST /ais/renew", &head.headers))
            .await)
    };
    let reply = renew.await.unwrap_or_else(renewal_refused);
    let status = match &reply.result {
        // A browser takes a real 401 for a passing failure; in a 200, it makes both SDKs register again.
        Some(renew_credential_response::Result::Error(error)) if error.code != 401 => {
            error.code as u16
        }
        _ => 200,
    };
    respond(status, SIGNED, reply.encode_to_vec())
}

async fn relay_json<F: Future<Output = JsonCall>>(
    hub: &Hub,
    head: &Parts,
    body: Body,
    call: impl FnOnce(Channel, Bytes) -> F,
) -> Response {
    let reply = async {
        let (body, _slot) = read(hub, head, body).await?;
        answer(call(hub.ais.clone(), body).await)
    };
    let (code, json) = reply.await.map_or_else(
        |refusal| {
            count_refusal(&refusal);
            (
                refusal.code,
                serde_json::json!({ "error": refusal.message }).to_string(),
            )
        },
        |reply| (reply.http_status as u16, reply.json),
    );
    respond(code, "application/json", json)
}

fn json<F>(
    name: &'static str,
    call: impl Fn(Channel, Bytes) -> F + Clone + Send + Sync + 'static,
) -> MethodRouter<Arc<Hub>>
where
    F: Future<Output = JsonCall> + Send + 'static,
{
    post(
        move |State(hub): State<Arc<Hub>>, request: Request| async move {
            let (head, body) = request.into_parts();
            relay_json(&hub, &head, body, call)
                .instrument(span(name, &head.headers))
                .await
        },
    )
}

async fn verifying_key(
    State(hub): State<Arc<Hub>>,
    Path(manufacturer): Path<String>,
    head: Parts,
) -> Response {
    let request = ManufacturerKeyRequest {
        manufacturer,
        key_id: parameter(&head, "key_id"),
    };
    let call = |ais, _| async { RegistryClient::new(ais).get_manufacturer_key(request).await };
    relay_json(&hub, &head, Body::empty(), call)
        .instrument(span("GET /mfr/verifying_key", &head.headers))
        .await
}
