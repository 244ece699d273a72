//! The public port, on which actors reach signaling by WebSocket, HTTP and gRPC.

mod exchange;
mod frame_position;
mod gateway;
mod handshake;
mod http;
mod meter;
mod probes;
mod proxies;
mod websocket;

use std::{net::IpAddr, sync::Arc};

use actrix_host::Slot;
use actrix_proto::mesh::gateway_server::{self, GatewayServer};
use actrix_rpc::{Member, Routes};
use axum::{
    Router,
    extract::{Request, State},
    http::StatusCode,
    response::{IntoResponse, Response},
    routing::get,
};
use ipnet::IpNet;
use tower::ServiceExt;

use self::{
    exchange::has_media_type, gateway::GatewayService, http::HttpGateway, proxies::TrustedProxies,
    websocket::WebSocketEndpoint,
};
use crate::{
    limits::{Limiters, MAX_MESSAGE_BYTES},
    parts::Parts,
};

/// What an HTTP server needs in order to serve the public port.
pub(crate) struct PublicPort {
    pub router: Router,
    pub admission: SocketAdmission,
}

/// Decides whether the port takes one more socket from an address.
pub(crate) struct SocketAdmission {
    limiters: Arc<Limiters>,
    proxies: Arc<TrustedProxies>,
}

/// Counts a socket against the cap of its address until it is dropped.
pub(crate) struct SocketPermit {
    /// A trusted proxy speaks for many clients, so it has no cap, and its sockets have no slot.
    _slot: Option<Slot<IpAddr>>,
}

/// Takes the requests that match no HTTP route, among which are all gRPC calls.
struct Fallback {
    grpc: Router,
    limiters: Arc<Limiters>,
    proxies: Arc<TrustedProxies>,
}

impl PublicPort {
    /// Builds the routes. `X-Forwarded-For` is believed from the `trusted_proxies`.
    pub(crate) fn new(
        member: &Member,
        parts: &Arc<Parts>,
        trusted_proxies: Vec<IpNet>,
    ) -> anyhow::Result<Self> {
        let proxies = Arc::new(TrustedProxies(trusted_proxies));

        let gateway = GatewayServer::new(GatewayService {
            parts: parts.clone(),
            proxies: proxies.clone(),
        });
        let gateway = gateway.max_decoding_message_size(MAX_MESSAGE_BYTES);
        let grpc = member
            .public(Routes::new(gateway), &[gateway_server::SERVICE_NAME])
            .map_err(anyhow::Error::from_boxed)?;

        let http_gateway = Arc::new(HttpGateway {
            ais: parts.ais.clone(),
            limiters: parts.limiters.clone(),
            proxies: proxies.clone(),
        });
        let websockets = Arc::new(WebSocketEndpoint {
            parts: parts.clone(),
            proxies: proxies.clone(),
        });
        let fallback = Arc::new(Fallback {
            grpc,
            limiters: parts.limiters.clone(),
            proxies: proxies.clone(),
        });

        let upgrade = get(websocket::upgrade).with_state(websockets);
        let router = http::routes()
            .with_state(http_gateway)
            .route("/signaling/ws", upgrade)
            .fallback(grpc_or_not_found)
            .with_state(fallback)
            .merge(probes::routes(parts.clone()));

        let admission = SocketAdmission {
            limiters: parts.limiters.clone(),
            proxies,
        };
        Ok(Self { router, admission })
    }
}

impl SocketAdmission {
    /// Returns `None` if `peer` has too many sockets open.
    pub(crate) fn admit(&self, peer: IpAddr) -> Option<SocketPermit> {
        if self.proxies.contains(peer) {
            return Some(SocketPermit { _slot: None });
        }
        let slot = self.limiters.admit_socket(peer)?;
        Some(SocketPermit { _slot: Some(slot) })
    }
}

/// Serves a gRPC call, or says where the routes are.
async fn grpc_or_not_found(State(fallback): State<Arc<Fallback>>, request: Request) -> Response {
    if !has_media_type(request.headers(), "application/grpc") {
        let hint = "nothing is here; actors connect to /signaling/ws and register under /ais\n";
        return (StatusCode::NOT_FOUND, hint).into_response();
    }

    // The size of a call is not known in advance, so each holds an upload slot until it is
    // answered.
    let client = fallback
        .proxies
        .client_address(request.extensions(), request.headers());
    let _upload = match fallback.limiters.admit_upload(client) {
        Ok(permit) => permit,
        Err(refusal) => return gateway::refusal_status(refusal).into_http(),
    };

    let grpc = fallback.grpc.clone();
    grpc.oneshot(request).await.into_response()
}
