//! The public port: WebSocket, HTTP and gRPC, side by side.

mod gateway;
mod http;
mod meter;
mod websocket;

use std::{net::IpAddr, sync::Arc};

use actrix_host::{PeerAddr, Slot, address_key};
use actrix_proto::mesh::gateway_server::{self, GatewayServer};
use actrix_rpc::{Member, Routes};
use axum::{
    Router,
    extract::{Request, State},
    http::{Extensions, HeaderMap, StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};
use ipnet::IpNet;
use tower::ServiceExt;
use tracing::Span;

use crate::{Hub, limits::MAX_MESSAGE_BYTES};

pub(crate) fn router(member: &Member, hub: Arc<Hub>) -> anyhow::Result<Router> {
    let gateway = GatewayServer::new(gateway::Service(hub.clone()))
        .max_decoding_message_size(MAX_MESSAGE_BYTES);
    let grpc = member
        .public(Routes::new(gateway), &[gateway_server::SERVICE_NAME])
        .map_err(anyhow::Error::from_boxed)?;
    let anything_else = |State(hub): State<Arc<Hub>>, request: Request| async move {
        if header(request.headers(), CONTENT_TYPE.as_str()).starts_with("application/grpc") {
            return match hub
                .limiters
                .upload(hub.client_address(request.extensions(), request.headers()))
            {
                Ok(_reading) => grpc.oneshot(request).await.into_response(),
                Err(refusal) => gateway::status(refusal).into_http(),
            };
        }
        (
            StatusCode::NOT_FOUND,
            "nothing is here; actors connect to /signaling/ws and register under /ais\n",
        )
            .into_response()
    };
    Ok(http::routes()
        .route("/signaling/ws", get(websocket::upgrade))
        .fallback(anything_else)
        .with_state(hub))
}

/// Empty if it is missing or not text.
fn header<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers
        .get(name)
        .and_then(|value| value.to_str().ok())
        .unwrap_or("")
}

/// The span of one request, continuing the caller's trace. It never holds the URL, whose query has secrets.
fn span(name: &'static str, headers: &HeaderMap) -> Span {
    let span = tracing::info_span!(
        "request",
        otel.name = name,
        otel.kind = "server",
        service = "signaling"
    );
    let [parent, state] = ["traceparent", "tracestate"]
        .map(|name| Some(header(headers, name)).filter(|value| !value.is_empty()));
    actrix_telemetry::continue_trace(&span, parent, state);
    span
}

impl Hub {
    /// A trusted proxy speaks for many, so it has no cap of its own.
    pub(crate) fn admit_socket(&self, peer: IpAddr) -> Option<Option<Slot<IpAddr>>> {
        let is_proxy = self
            .config
            .trusted_proxies
            .iter()
            .any(|proxies| proxies.contains(&peer));
        if is_proxy {
            Some(None)
        } else {
            self.limiters.sockets.take(address_key(peer)).map(Some)
        }
    }

    fn client_address(&self, extensions: &Extensions, headers: &HeaderMap) -> IpAddr {
        let peer = extensions
            .get::<PeerAddr>()
            .map_or(IpAddr::from([0; 4]), |peer| peer.0.ip());
        behind_proxies(peer, headers, &self.config.trusted_proxies)
    }
}

/// Each proxy appends the address that called it, so the list is believed from the right, as far as it is trusted.
fn behind_proxies(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let values = headers.get_all("x-forwarded-for").iter().rev();
    let mut earlier = values
        .flat_map(|value| value.to_str().unwrap_or("").rsplit(','))
        .map(str::trim);
    let mut client = peer;
    while trusted.iter().any(|proxies| proxies.contains(&client)) {
        let parse = |text: &str| {
            text.parse()
                .or_else(|_| {
                    text.parse::<std::net::SocketAddr>()
                        .map(|address| address.ip())
                })
                .ok()
        };
        let Some(address): Option<IpAddr> = earlier.next().and_then(parse) else {
            break;
        };
        client = address.to_canonical();
    }
    client
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_is_believed_only_from_a_trusted_proxy() {
        let client = |peer: &str, forwarded: &str| {
            let headers = HeaderMap::from_iter([(
                "x-forwarded-for".try_into().unwrap(),
                forwarded.try_into().unwrap(),
            )]);
            behind_proxies(
                peer.parse().unwrap(),
                &headers,
                &["10.0.0.0/8".parse().unwrap()],
            )
            .to_string()
        };
        assert_eq!(client("192.0.2.1", "192.0.2.9"), "192.0.2.1");
        assert_eq!(
            client("10.0.0.1", "192.0.2.66, 192.0.2.9:4000, 10.0.0.2"),
            "192.0.2.9"
        );
        assert_eq!(client("10.0.0.1", "192.0.2.9, junk"), "10.0.0.1");
    }
}
