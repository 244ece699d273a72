//! The web console: one page, embedded in the binary, and a JSON API for the operator's commands.
//! Its port also serves the admin API of actrix, for provisioning scripts.
//!
//! The page builds everything from text nodes and may load nothing from elsewhere, so the names
//! that actors choose for themselves can never run as code in it.

mod admin_api;
mod api;
mod assets;
mod authenticator;
mod cookie;
mod failures;
mod guard;
mod login;
mod misdirected;
mod reply;

use std::{path::PathBuf, sync::Arc, time::Duration};

use actrix_host::{serve_http_with_idle_timeout, tls};
use actrix_operator::Operator;
use actrix_rpc::Member;
use axum::{extract::DefaultBodyLimit, middleware};
use tokio::net::TcpListener;

pub use crate::login::SECRET;
use crate::{api::Api, authenticator::Authenticator, cookie::Transport};

/// The largest request body that is read.
const MAX_BODY_BYTES: usize = 64 * 1024;

/// The console's settings.
pub struct Config {
    /// If this is set, the console serves HTTPS with the certificate and key in this directory.
    pub tls_dir: Option<PathBuf>,
    /// The signaling URL as actors use it, which clients that come here by mistake are told.
    pub signaling_url: Option<String>,
    /// How long an HTTP/1.1 connection may stay idle between requests.
    pub idle_timeout: Duration,
}

/// Starts serving the console on `listener`, until the member's life cycle ends.
pub fn start(
    member: &Member,
    operator: Operator,
    listener: TcpListener,
    config: Config,
) -> anyhow::Result<()> {
    let tls = match config.tls_dir {
        Some(directory) => Some(tls::server(&directory, tls::HTTP)?),
        None => None,
    };
    let transport = match tls {
        Some(_) => Transport::Https,
        None => Transport::Http,
    };
    let tokens = member.secrets.watch(SECRET)?;
    let authenticator = Arc::new(Authenticator::new(tokens, member.clock.clone()));

    let for_scripts = admin_api::routes(operator.clone(), authenticator.clone());
    let api = Api {
        operator,
        authenticator,
        transport,
    };
    let for_page = api
        .into_routes()
        .route_layer(middleware::from_fn(guard::require_own_page));

    let router = assets::routes()
        .merge(for_page)
        .merge(for_scripts)
        .merge(misdirected::routes(config.signaling_url.as_deref(), member))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::map_response(guard::add_security_headers));
    let lifecycle = &member.lifecycle;
    serve_http_with_idle_timeout(listener, tls, router, config.idle_timeout, lifecycle);
    Ok(())
}
