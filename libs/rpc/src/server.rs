//! The server side of the stack, with health and reflection.

use std::{
    error::Error,
    sync::{Arc, LazyLock},
    time::Duration,
};

use actrix_host::{Lifecycle, tls};
use actrix_proto::mesh::{
    GetMetricsRequest, Metrics,
    monitor_server::{self, Monitor, MonitorServer},
};
use tokio::{net::TcpListener, sync::Semaphore};
use tonic::{Status, body::Body, service::Routes};
use tonic_health::ServingStatus;
use tower::{ServiceBuilder, ServiceExt};

use crate::{
    CREDENTIAL_HEADER, Member, SharedNonces,
    credential::{Proof, Verifier},
    layers::{self, MAX_IN_FLIGHT, Side},
    methods::{self, Kind},
    stack::{Outcome, Request, Stack, around},
};

const DEADLINE: Duration = Duration::from_secs(10);

type Failure = Box<dyn Error + Send + Sync>;

impl Member {
    /// Serves the `routes` of the gRPC `services` to the other members, each call behind its nonce credential.
    pub fn serve(
        &self,
        listener: TcpListener,
        (routes, services): (Routes, &[&'static str]),
        shared: Option<Arc<dyn SharedNonces>>,
    ) -> Result<(), Failure> {
        let routes = routes.add_service(MonitorServer::new(Reporter(self.lifecycle.clone())));
        let services = [services, &[monitor_server::SERVICE_NAME]].concat();
        let verifier = Arc::new(Verifier::new(self, shared)?);
        let guarded = ServiceBuilder::new()
            .layer(around(verifier, authenticate))
            .service(self.routed(routes, services)?);
        let tls = self
            .tls_dir
            .as_deref()
            .map(tls::mutual_server)
            .transpose()?;
        actrix_host::serve_http(listener, tls, self.stacked(guarded), &self.lifecycle);
        Ok(())
    }

    /// The same stack without the credential, for the public port.
    pub fn public(
        &self,
        routes: Routes,
        services: &[&'static str],
    ) -> Result<axum::Router, Failure> {
        Ok(self.stacked(self.routed(routes, services.to_vec())?))
    }

    fn stacked(&self, inner: Stack) -> axum::Router {
        let side = Side::Server(self.party);
        let stack = ServiceBuilder::new()
            // Outermost, so that calls which are shed, late or refused are seen too.
            .layer(around(side, layers::trace))
            .layer(around(side, layers::measure))
            .layer(around(
                Arc::new(Semaphore::new(MAX_IN_FLIGHT)),
                layers::shed,
            ))
            .layer(around(DEADLINE, layers::deadline))
            .service(inner);
        axum::Router::new().fallback_service(
            stack.map_request(|request: axum::extract::Request| request.map(Body::new)),
        )
    }

    fn routed(&self, routes: Routes, mut services: Vec<&'static str>) -> Result<Stack, Failure> {
        services.push(tonic_health::pb::health_server::SERVICE_NAME);
        let reflection = || {
            let described = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(actrix_proto::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            services.iter().fold(described, |described, service| {
                described.with_service_name(*service)
            })
        };
        let (reporter, health) = tonic_health::server::health_reporter();
        let routes = routes
            .add_service(health)
            .add_service(reflection().build_v1()?);
        let routes = routes.add_service(reflection().build_v1alpha()?).prepare();

        let lifecycle = self.lifecycle.clone();
        self.lifecycle.spawn(async move {
            let mut reported = None;
            loop {
                let status = lifecycle
                    .unready()
                    .map_or(ServingStatus::Serving, |_| ServingStatus::NotServing);
                if reported.replace(status) != Some(status) {
                    for service in services.iter().chain(&[""]) {
                        reporter.set_service_status(service, status).await;
                    }
                }
                let serving = status == ServingStatus::Serving;
                tokio::time::sleep(Duration::from_millis(if serving { 250 } else { 5 })).await;
            }
        });
        Ok(Stack::new(move |request: Request| {
            let routed = routes.clone().oneshot(request);
            async { routed.await.map_err(|never| match never {}) }
        }))
    }
}

async fn authenticate(verifier: Arc<Verifier>, mut request: Request, next: Stack) -> Outcome {
    let path = request.uri().path();
    let method = match methods::find(path) {
        Some(method) if !method.callers.is_empty() => method,
        Some(_) => return next.run(request).await,
        None if path.starts_with("/grpc.health.") || path.starts_with("/grpc.reflection.") => {
            return next.run(request).await;
        }
        // A method that the table does not list is closed, not open.
        None => return Err(Status::unimplemented("no such method")),
    };
    let header = request
        .headers()
        .get(CREDENTIAL_HEADER)
        .map(|value| value.to_str().unwrap_or("").to_owned());
    let proof = match header {
        Some(header) => verifier
            .check_header(&header, method)
            .await
            .map(|_| Proof::Checked)?,
        None if method.kind == Kind::SelfProving => Proof::Owed(verifier, method),
        None => {
            return Err(Status::unauthenticated(
                "the call has no credential; `actrix-mesh credential` prints one",
            ));
        }
    };
    request.extensions_mut().insert(proof);
    next.run(request).await
}

struct Reporter(Lifecycle);

#[tonic::async_trait]
impl Monitor for Reporter {
    async fn get_metrics(
        &self,
        _: tonic::Request<GetMetricsRequest>,
    ) -> Result<tonic::Response<Metrics>, Status> {
        static PROCESS: LazyLock<u64> = LazyLock::new(rand::random);
        let unready = self.0.unready().unwrap_or_default();
        Ok(Metrics {
            process: *PROCESS,
            text: actrix_telemetry::metrics::render(),
            unready,
        }
        .into())
    }
}
