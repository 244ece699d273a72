//! The network side of a collector: OTLP over gRPC and HTTP, with TLS, gzip and an API key.

use std::{io::Read, path::PathBuf, sync::Arc};

use actrix_host::{Lifecycle, serve_http, tls};
use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::post,
};
use bytes::Bytes;
use flate2::read::GzDecoder;
use http::{StatusCode, header::CONTENT_TYPE};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
    trace_service_server::{TraceService, TraceServiceServer},
};
use parking_lot::Mutex;
use prost::Message;
use tokio::time::Instant;
use tonic::{Status, service::Routes};

/// The method, URI, version and headers of a request.
pub type Head = http::request::Parts;

/// How a collector differs from a plain one that takes spans from anyone.
#[derive(Clone, Default)]
pub struct Options {
    pub security: Security,
    /// What the `authorization` header of each request must be.
    pub api_key: Option<&'static str>,
}

/// Whether a collector uses TLS. Each directory holds `tls.crt`, `tls.key` and `ca.crt`.
#[derive(Clone, Default)]
pub enum Security {
    #[default]
    Plain,
    Tls(PathBuf),
    /// TLS that does not offer HTTP/2.
    Http1Tls(PathBuf),
    /// TLS for gRPC, which demands a client certificate.
    MutualTls(PathBuf),
}

/// What the handlers share. It is also the gRPC service.
#[derive(Clone)]
struct Collector {
    api_key: Option<&'static str>,
    requests: Arc<Mutex<Vec<Head>>>,
    on_export: Arc<dyn Fn(ExportTraceServiceRequest) + Send + Sync>,
}

/// A listening collector, which stops when it is dropped.
pub(super) struct Server {
    pub url: String,
    collector: Collector,
    lifecycle: Lifecycle,
}

impl Server {
    /// Listens on `address`, and gives each accepted export to `on_export`.
    pub(super) fn start(
        address: &str,
        options: Options,
        on_export: impl Fn(ExportTraceServiceRequest) + Send + Sync + 'static,
    ) -> Self {
        let tls = match &options.security {
            Security::Plain => None,
            Security::Tls(dir) => Some(tls::server(dir, tls::HTTP).unwrap()),
            Security::Http1Tls(dir) => Some(tls::server(dir, &[b"http/1.1"]).unwrap()),
            Security::MutualTls(dir) => Some(tls::mutual_server(dir).unwrap()),
        };
        let listener = actrix_host::bind("collector", address.parse().unwrap()).unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());

        let collector = Collector {
            api_key: options.api_key,
            requests: Arc::default(),
            on_export: Arc::new(on_export),
        };
        let lifecycle = Lifecycle::default();
        serve_http(listener, tls, routes(&collector), &lifecycle);

        Self {
            url,
            collector,
            lifecycle,
        }
    }

    pub(super) fn requests(&self) -> Vec<Head> {
        self.collector.requests.lock().clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let lifecycle = self.lifecycle.clone();
        tokio::spawn(async move { lifecycle.drain(Instant::now()).await });
    }
}

/// gRPC's route, and HTTP's at the root and below `/otlp`, where hosted collectors have it.
fn routes(collector: &Collector) -> Router {
    let over_http = post(export_over_http).with_state(collector.clone());
    Routes::new(TraceServiceServer::new(collector.clone()))
        .into_axum_router()
        .route("/v1/traces", over_http.clone())
        .route("/otlp/v1/traces", over_http)
        .layer(middleware::from_fn_with_state(collector.clone(), admit))
}

/// Records a request, checks its API key, and decompresses its body.
async fn admit(State(collector): State<Collector>, request: Request, next: Next) -> Response {
    let (mut head, body) = request.into_parts();
    let mut body = to_bytes(body, usize::MAX).await.unwrap_or_default();
    collector.requests.lock().push(head.clone());

    let presented = head.headers.get("authorization");
    if let Some(api_key) = collector.api_key
        && presented.is_none_or(|value| value != api_key)
    {
        // Some collectors repeat the key that they refuse.
        let message = format!("{presented:?} is not a key");
        if head.headers[CONTENT_TYPE] == "application/grpc" {
            return Status::unauthenticated(message).into_http();
        }
        return (StatusCode::UNAUTHORIZED, message).into_response();
    }

    if head.headers.remove("content-encoding").is_some() {
        body = gunzip(&body).into();
    }
    if head.headers.remove("grpc-encoding").is_some() {
        body = gunzip_grpc_message(&body).into();
    }
    next.run(Request::from_parts(head, Body::from(body))).await
}

fn gunzip(compressed: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    GzDecoder::new(compressed).read_to_end(&mut plain).unwrap();
    plain
}

/// Turns a compressed gRPC message into a plain one. Each starts with a flag and its length.
fn gunzip_grpc_message(framed: &[u8]) -> Vec<u8> {
    let (prefix, compressed) = framed.split_at(5);
    assert_eq!(prefix[0], 1);
    assert_eq!(prefix[1..], (compressed.len() as u32).to_be_bytes());

    let plain = gunzip(compressed);
    [[0].as_slice(), &(plain.len() as u32).to_be_bytes(), &plain].concat()
}

async fn export_over_http(State(collector): State<Collector>, body: Bytes) -> impl IntoResponse {
    (collector.on_export)(ExportTraceServiceRequest::decode(body).unwrap());
    let answer = ExportTraceServiceResponse::default().encode_to_vec();
    ([(CONTENT_TYPE, "application/x-protobuf")], answer)
}

#[tonic::async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: tonic::Request<ExportTraceServiceRequest>,
    ) -> Result<tonic::Response<ExportTraceServiceResponse>, Status> {
        (self.on_export)(request.into_inner());
        Ok(tonic::Response::new(ExportTraceServiceResponse::default()))
    }
}
