//! Sends batches of spans to one collector, and tries again after a transient failure.

use std::{sync::Arc, time::Duration};

use backon::{BackoffBuilder, ExponentialBuilder};
use bytes::Bytes;
use http::Request;
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::HttpsConnector;
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use parking_lot::Mutex;
use rustls::ClientConfig;
use tokio::time::{Instant, sleep, timeout_at};

use super::{
    error::{ExportError, Failure},
    target::Protocol,
    wire::{self, Answer},
};
use crate::CollectorConfig;

/// The pauses before the retries of one batch. They double, and each is up to twice as long again.
const RETRY_PAUSES: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(200))
    .with_max_times(3)
    .with_jitter();

/// The largest body of a collector's answer.
const MAX_ANSWER_BYTES: usize = 1024 * 1024;

type HttpClient = legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>;

/// The client of one collector. It sends one batch at a time.
pub(crate) struct Client {
    config: CollectorConfig,
    /// This is kept only after a success, so a connection that has gone silent is not used again.
    idle_pool: Mutex<Option<Pool>>,
}

/// An HTTP client, with the connection that it keeps open.
struct Pool {
    http: HttpClient,
    /// The TLS settings from which it was made.
    tls: Arc<ClientConfig>,
}

impl Client {
    /// Describes the collector, without connecting to it.
    pub(crate) fn new(config: CollectorConfig) -> Self {
        Self {
            config,
            idle_pool: Mutex::new(None),
        }
    }

    /// Sends `spans`, of which there are `count`, and gives how many the collector has accepted.
    pub(crate) async fn export(
        &self,
        spans: &ExportTraceServiceRequest,
        count: u64,
    ) -> Result<u64, ExportError> {
        let request = wire::request(&self.config, spans);
        let failure = match self.send_with_retries(request).await {
            Ok(rejected) if rejected < count => return Ok(count - rejected),
            Ok(_) => Failure::Rejected,
            Err(failure) => failure,
        };
        let authority = self.config.target.authority();
        Err(ExportError { authority, failure })
    }

    /// Gives the number of spans that were rejected. It returns within the configured time-out.
    async fn send_with_retries(&self, request: Request<Full<Bytes>>) -> Result<u64, Failure> {
        let deadline = Instant::now() + self.config.timeout;
        let mut pauses = RETRY_PAUSES.build();

        loop {
            let failure = match timeout_at(deadline, self.send(request.clone())).await {
                Ok(Ok(rejected)) => return Ok(rejected),
                Ok(Err(failure)) => failure,
                Err(_) => Failure::TimedOut(self.config.timeout),
            };

            let Some(pause) = pauses.next() else {
                return Err(failure);
            };
            let pause = pause.max(failure.retry_after());
            if !failure.is_transient() || Instant::now() + pause >= deadline {
                return Err(failure);
            }
            sleep(pause).await;
        }
    }

    /// Makes one attempt, and gives the number of spans that were rejected.
    async fn send(&self, request: Request<Full<Bytes>>) -> Result<u64, Failure> {
        let protocol = self.config.target.protocol;
        let pool = self.take_pool();

        let response = match pool.http.request(request).await {
            Ok(response) => response,
            Err(error) if error.is_connect() => {
                return Err(Failure::of_connecting(&error, protocol));
            }
            Err(error) => return Err(Failure::of_exchange(&error, protocol)),
        };
        let (head, body) = response.into_parts();
        let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await;
        let body = body.map_err(|error| Failure::of_exchange(&*error, protocol))?;

        let mut headers = head.headers;
        if let Some(trailers) = body.trailers() {
            headers.extend(trailers.clone());
        }
        let answer = Answer {
            status: head.status,
            headers,
            body: body.to_bytes(),
        };
        let rejected = answer.rejected_spans(protocol)?;

        *self.idle_pool.lock() = Some(pool);
        Ok(rejected)
    }

    /// The pool of the last success, unless the TLS files have changed since, or else a new one.
    fn take_pool(&self) -> Pool {
        let tls = (self.config.tls)();
        match self.idle_pool.lock().take() {
            Some(pool) if Arc::ptr_eq(&pool.tls, &tls) => pool,
            _ => Pool::new(tls, self.config.target.protocol),
        }
    }
}

impl Pool {
    fn new(tls: Arc<ClientConfig>, protocol: Protocol) -> Self {
        let offered: &[u8] = match protocol {
            Protocol::Grpc => b"h2",
            Protocol::Http => b"http/1.1",
        };
        let mut negotiating = ClientConfig::clone(&tls);
        negotiating.alpn_protocols = vec![offered.to_vec()];

        let mut tcp = HttpConnector::new();
        tcp.set_nodelay(true);
        // The TLS connector passes `https` URIs down to this one.
        tcp.enforce_http(false);

        let http = legacy::Client::builder(TokioExecutor::new())
            .http2_only(protocol == Protocol::Grpc)
            .build(HttpsConnector::from((tcp, negotiating)));
        Self { http, tls }
    }
}
