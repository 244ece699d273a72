//! The HTTP routes under `/ais` and `/mfr`, which apply the limits and hand each request on to ais,
//! the identity service. `/mfr` is for the manufacturers of actors' packages.

use std::{sync::Arc, time::Duration};

use actrix_identity::Refusal;
use actrix_proto::{
    Message, REALM_SECRET_HEADER,
    actr::{RegisterRequest, RegisterResponse, RenewCredentialRequest, RenewCredentialResponse},
    mesh::{JsonReply, ManufacturerKeyRequest, ReissueRequest},
};
use axum::{
    Router,
    body::{Body, HttpBody},
    extract::{Path, Request, State},
    http::{header::RETRY_AFTER, request::Parts as RequestHead},
    response::Response,
    routing::{MethodRouter, get, post},
};
use bytes::Bytes;
use tokio::time::timeout;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};
use tracing::Instrument;

use super::{
    exchange::{has_media_type, has_token, header, request_span, respond},
    proxies::TrustedProxies,
};
use crate::{
    ais::{AisClient, JsonOperation},
    limits::{Limiters, MAX_MESSAGE_BYTES, MAX_SMALL_BODY_BYTES, Permit},
    metrics::count_refusal,
    registration_wire::{
        is_signed_registration, registration_refused, renewal_refused, sealed_granted,
    },
};

/// The content type that the signed SDK generation sends and expects.
const SIGNED_CONTENT_TYPE: &str = "application/x-protobuf";
/// The content type that the sealed SDK generation expects.
const SEALED_CONTENT_TYPE: &str = "application/octet-stream";
/// How long a request's body may take to arrive.
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// What the routes need in order to admit requests and to call ais.
pub(super) struct HttpGateway {
    pub ais: Arc<AisClient>,
    pub limiters: Arc<Limiters>,
    pub proxies: Arc<TrustedProxies>,
}

/// A request's whole body. Keep it until the request is answered, because it holds the upload slot.
struct AdmittedBody {
    bytes: Bytes,
    /// A small body needs no slot.
    _upload: Option<Permit>,
}

/// The routes, which pages of any origin may call.
pub(super) fn routes() -> Router<Arc<HttpGateway>> {
    // No cookie or other ambient authority is involved, so allowing every origin gives
    // nothing away.
    let cors = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods(Any)
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([RETRY_AFTER]);

    Router::new()
        .route("/ais/register", post(register))
        .route("/ais/renew", post(renew))
        .route("/ais/reissue", post(reissue))
        // The browser SDK does not trim a trailing slash from its configured endpoint.
        .route("/ais//register", post(register))
        .route("/ais//renew", post(renew))
        .route("/ais//reissue", post(reissue))
        .route("/mfr/{name}/verifying_key", get(verifying_key))
        .route(
            "/mfr/pkg/nonce",
            post_json("POST /mfr/pkg/nonce", JsonOperation::CreateNonce),
        )
        .route(
            "/mfr/pkg/publish",
            post_json("POST /mfr/pkg/publish", JsonOperation::PublishPackage),
        )
        .route(
            "/ais/tickets",
            post_json("POST /ais/tickets", JsonOperation::CreateTicket),
        )
        .route(
            "/ais/revocations",
            post_json("POST /ais/revocations", JsonOperation::PublishRevocation),
        )
        .layer(cors)
}

impl HttpGateway {
    /// Charges a request to its client, and reads its body. The limits come first, so that a
    /// request which is over them costs no memory.
    async fn admit(&self, head: &RequestHead, body: Body) -> Result<AdmittedBody, Refusal> {
        let client = self.proxies.client_address(&head.extensions, &head.headers);
        self.limiters.charge_request(client)?;

        // A client that asks before it sends is spared a body that would be refused. Any other is
        // sending already, and could miss an answer that comes this early.
        let is_too_large = body.size_hint().lower() > MAX_MESSAGE_BYTES as u64;
        if is_too_large && has_token(&head.headers, "expect", "100-continue") {
            return Err(Refusal::new(413, "the body is over the limit of 1 MiB"));
        }

        let upload = match body.size_hint().upper() {
            Some(bytes) if bytes <= MAX_SMALL_BODY_BYTES => None,
            _ => Some(self.limiters.admit_upload(client)?),
        };

        let reading = axum::body::to_bytes(body, MAX_MESSAGE_BYTES);
        match timeout(BODY_TIMEOUT, reading).await {
            Ok(Ok(bytes)) => Ok(AdmittedBody {
                bytes,
                _upload: upload,
            }),
            Ok(Err(_)) => Err(Refusal::new(
                413,
                "the body is over the limit of 1 MiB, or broke off",
            )),
            Err(_) => Err(Refusal::new(408, "the body did not arrive within 10 s")),
        }
    }

    /// Registers a sealed actor, and returns the encoded response.
    async fn register_sealed(&self, request: &[u8], realm_secret: &str) -> Vec<u8> {
        match self.ais.register_sealed(request, realm_secret).await {
            Ok(registration) => sealed_granted(registration.granted).encode_to_vec(),
            Err(refusal) => registration_refused(refusal).encode_to_vec(),
        }
    }

    /// Registers a signed actor, and returns the encoded response.
    async fn register_signed(&self, request: Bytes, realm_secret: &str) -> Vec<u8> {
        let outcome = match RegisterRequest::decode(request) {
            Ok(request) => self.ais.register_signed(request, realm_secret).await,
            Err(error) => Err(Refusal::invalid("RegisterRequest", error)),
        };
        outcome.unwrap_or_else(registration_refused).encode_to_vec()
    }

    async fn renew(
        &self,
        head: &RequestHead,
        body: Body,
    ) -> Result<RenewCredentialResponse, Refusal> {
        let body = self.admit(head, body).await?;
        let request = RenewCredentialRequest::decode(body.bytes)
            .map_err(|error| Refusal::invalid("RenewCredentialRequest", error))?;

        let span = request_span("POST /ais/renew", &head.headers);
        self.ais.renew_signed(request).instrument(span).await
    }

    async fn reissue(&self, head: &RequestHead, body: Body) -> Result<RegisterResponse, Refusal> {
        let body = self.admit(head, body).await?;
        let request = ReissueRequest::decode(body.bytes)
            .map_err(|error| Refusal::invalid("ReissueRequest", error))?;

        let span = request_span("POST /ais/reissue", &head.headers);
        let realm_secret = realm_secret_of(head);
        self.ais
            .reissue(request, &realm_secret)
            .instrument(span)
            .await
    }

    async fn call_json(
        &self,
        operation: JsonOperation,
        head: &RequestHead,
        body: Body,
    ) -> Result<JsonReply, Refusal> {
        let body = self.admit(head, body).await?;
        self.ais.call_json(operation, body.bytes).await
    }

    async fn manufacturer_key(
        &self,
        manufacturer: String,
        head: &RequestHead,
    ) -> Result<JsonReply, Refusal> {
        self.admit(head, Body::empty()).await?;
        let request = ManufacturerKeyRequest {
            manufacturer,
            key_id: query_parameter(head, "key_id"),
        };
        self.ais.manufacturer_key(request).await
    }
}

/// Handles a registration of either SDK generation.
async fn register(State(gateway): State<Arc<HttpGateway>>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let body = match gateway.admit(&head, body).await {
        Ok(body) => body,
        Err(refusal) => return refuse_registration(refusal),
    };

    let realm_secret = realm_secret_of(&head);
    let is_signed =
        has_media_type(&head.headers, SIGNED_CONTENT_TYPE) || is_signed_registration(&body.bytes);

    let span = request_span("POST /ais/register", &head.headers);
    if is_signed {
        let registering = gateway.register_signed(body.bytes, &realm_secret);
        let response = registering.instrument(span).await;
        respond(200, SIGNED_CONTENT_TYPE, response)
    } else {
        let registering = gateway.register_sealed(&body.bytes, &realm_secret);
        let response = registering.instrument(span).await;
        respond(200, SEALED_CONTENT_TYPE, response)
    }
}

/// Handles a reissue, with which a signed actor keeps its id after its renewal token has expired.
async fn reissue(State(gateway): State<Arc<HttpGateway>>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    match gateway.reissue(&head, body).await {
        Ok(response) => respond(200, SIGNED_CONTENT_TYPE, response.encode_to_vec()),
        Err(refusal) => refuse_registration(refusal),
    }
}

/// The response that refuses a registration or a reissue.
///
/// It is an HTTP 200, because the SDKs do not read the body of any other status, and the cause
/// would be lost. The exception is a request whose body was never read whole.
fn refuse_registration(refusal: Refusal) -> Response {
    let status = match refusal.code {
        408 | 413 => refusal.code,
        _ => 200,
    };
    let response = registration_refused(refusal).encode_to_vec();
    respond(status, SIGNED_CONTENT_TYPE, response)
}

/// The realm's secret, from its header or else from the URL.
fn realm_secret_of(head: &RequestHead) -> String {
    match header(&head.headers, REALM_SECRET_HEADER) {
        "" => query_parameter(head, "realm_secret"),
        secret => secret.to_owned(),
    }
}

/// Handles a renewal of the signed SDK generation. A refusal has its own code as the HTTP status,
/// except for a 401.
async fn renew(State(gateway): State<Arc<HttpGateway>>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let refusal = match gateway.renew(&head, body).await {
        Ok(response) => return respond(200, SIGNED_CONTENT_TYPE, response.encode_to_vec()),
        Err(refusal) => refusal,
    };

    // A browser takes an HTTP 401 for a temporary failure. Inside a 200, a 401 makes both SDKs
    // register again.
    let status = match refusal.code {
        401 => 200,
        code => code,
    };
    let response = renewal_refused(refusal).encode_to_vec();
    respond(status, SIGNED_CONTENT_TYPE, response)
}

/// A route that hands the body of a POST to an operation of ais, in a span called `span_name`.
fn post_json(span_name: &'static str, operation: JsonOperation) -> MethodRouter<Arc<HttpGateway>> {
    let handler = move |State(gateway): State<Arc<HttpGateway>>, request: Request| async move {
        let (head, body) = request.into_parts();
        let span = request_span(span_name, &head.headers);
        let calling = gateway.call_json(operation, &head, body);
        json_response(calling.instrument(span).await)
    };
    post(handler)
}

/// Handles a request for the key with which a manufacturer's packages are verified.
async fn verifying_key(
    State(gateway): State<Arc<HttpGateway>>,
    Path(manufacturer): Path<String>,
    head: RequestHead,
) -> Response {
    let span = request_span("GET /mfr/verifying_key", &head.headers);
    let fetching = gateway.manufacturer_key(manufacturer, &head);
    json_response(fetching.instrument(span).await)
}

/// The response that carries ais's reply, or else signaling's own refusal in the same form.
fn json_response(outcome: Result<JsonReply, Refusal>) -> Response {
    match outcome {
        Ok(reply) => respond(reply.http_status as u16, "application/json", reply.json),
        Err(refusal) => {
            count_refusal(&refusal);
            let json = serde_json::json!({ "error": refusal.message });
            respond(refusal.code, "application/json", json.to_string())
        }
    }
}

/// The first value of a parameter in the URL's query. It is empty if the parameter is missing.
fn query_parameter(head: &RequestHead, wanted: &str) -> String {
    let query = head.uri.query().unwrap_or("");
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        if name == wanted {
            return value.into_owned();
        }
    }
    String::new()
}
