//! The server side of the stack: a service's routes, with health, reflection and metrics beside
//! them, behind the layers that every call passes.

use std::{sync::Arc, time::Duration};

use actrix_host::tls;
use actrix_proto::mesh::monitor_server::{self, MonitorServer};
use tokio::net::TcpListener;
use tonic::{body::Body, service::Routes};
use tonic_health::pb::health_server;
use tonic_reflection::server::Builder as ReflectionBuilder;
use tower::{BoxError, ServiceBuilder, ServiceExt};

use crate::{
    authenticate::authenticate,
    health,
    limits::{self, Limits, MAX_IN_FLIGHT},
    member::Member,
    monitor::MonitorService,
    observe::{self, Side},
    outages::{self, Outages},
    probe::{self, ProbeResponder},
    replay::SharedNonces,
    stack::{Request, Stack, middleware},
    verifier::Verifier,
};

/// The time that a handler has to begin its answer.
const CALL_TIMEOUT: Duration = Duration::from_secs(10);

impl Member {
    /// Serves `routes` to the other members, each call behind its nonce credential, until the life
    /// cycle ends. `services` names the gRPC services in `routes`, for health and reflection.
    pub fn serve(
        &self,
        listener: TcpListener,
        routes: Routes,
        services: &[&'static str],
        shared_nonces: Option<Arc<dyn SharedNonces>>,
    ) -> Result<(), BoxError> {
        let outages = Outages::start(self.party, &self.lifecycle);
        let monitor =
            MonitorService::new(self.lifecycle.clone(), self.clock.clone(), outages.clone());
        let routes = routes.add_service(MonitorServer::new(monitor));
        let mut services = services.to_vec();
        services.push(monitor_server::SERVICE_NAME);

        let verifier = Arc::new(Verifier::new(self, shared_nonces)?);
        let probes = ProbeResponder::start(verifier.clone(), self.clock.clone(), &self.lifecycle);
        let handlers = self.with_standard_services(routes, services)?;
        let authenticated = ServiceBuilder::new()
            .layer(middleware(probes, probe::answer))
            .layer(middleware(outages, outages::attribute))
            .layer(middleware(verifier, authenticate))
            .service(handlers);

        let tls = match &self.tls_dir {
            Some(directory) => Some(tls::mutual_server(directory)?),
            None => None,
        };
        let router = self.with_common_layers(authenticated);
        actrix_host::serve_http(listener, tls, router, &self.lifecycle);
        self.publish_health();
        Ok(())
    }

    /// The same stack as [`Self::serve`] runs, without the credential and without `Monitor`, for
    /// the public port.
    pub fn public(
        &self,
        routes: Routes,
        services: &[&'static str],
    ) -> Result<axum::Router, BoxError> {
        let handlers = self.with_standard_services(routes, services.to_vec())?;
        Ok(self.with_common_layers(handlers))
    }

    /// Puts tracing, metrics and the limits in front of `inner`, and sends every path to it.
    fn with_common_layers(&self, inner: Stack) -> axum::Router {
        let side = Side::Server(self.party);
        let limits = Limits::new(MAX_IN_FLIGHT, CALL_TIMEOUT);

        let stack = ServiceBuilder::new()
            // These two are outermost, so that they also see calls that are shed, late or refused.
            .layer(middleware(side, observe::trace))
            .layer(middleware(side, observe::measure))
            .layer(middleware(limits, limits::enforce))
            .service(inner);

        let service = tower::service_fn(move |request: axum::extract::Request| {
            stack.respond(request.map(Body::new))
        });
        axum::Router::new().fallback_service(service)
    }

    /// Adds gRPC's health and reflection services to `routes`.
    fn with_standard_services(
        &self,
        routes: Routes,
        mut services: Vec<&'static str>,
    ) -> Result<Stack, BoxError> {
        services.push(health_server::SERVICE_NAME);

        let (reporter, health_service) = tonic_health::server::health_reporter();
        let routes = routes
            .add_service(health_service)
            .add_service(reflection(&services).build_v1()?)
            .add_service(reflection(&services).build_v1alpha()?)
            .prepare();

        let reporting = health::report(self.lifecycle.clone(), reporter, services);
        self.lifecycle.spawn(reporting);

        Ok(Stack::new(move |request: Request| {
            let response = routes.clone().oneshot(request);
            async {
                let Ok(response) = response.await;
                Ok(response)
            }
        }))
    }
}

/// A reflection service that lists only `services`, although the descriptors hold all the mesh's.
fn reflection(services: &[&'static str]) -> ReflectionBuilder<'static> {
    let mut builder = ReflectionBuilder::configure()
        .register_encoded_file_descriptor_set(actrix_proto::DESCRIPTORS)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
    for &service in services {
        builder = builder.with_service_name(service);
    }
    builder
}
