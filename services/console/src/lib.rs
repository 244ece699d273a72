//! The web console: one page, embedded in the binary, and a JSON API for the operator's commands.
//!
//! The page builds everything from text nodes and may load nothing from elsewhere, so the names
//! that actors choose for themselves can never run as code in it.

mod api;
mod assets;
mod guard;
mod login;
mod reply;

use std::path::PathBuf;

use actrix_host::{serve_http, tls};
use actrix_operator::Operator;
use actrix_rpc::Member;
use axum::{extract::DefaultBodyLimit, middleware};
use tokio::net::TcpListener;

pub use crate::login::SECRET;
use crate::{api::Api, login::Transport};

/// The largest request body that is read.
const MAX_BODY_BYTES: usize = 64 * 1024;

/// Starts serving the console on `listener`, until the member's life cycle ends.
///
/// With a `tls_dir`, it serves HTTPS with the certificate and key in that directory.
pub fn start(
    member: &Member,
    operator: Operator,
    listener: TcpListener,
    tls_dir: Option<PathBuf>,
) -> anyhow::Result<()> {
    let tls = match tls_dir {
        Some(directory) => Some(tls::server(&directory, tls::HTTP)?),
        None => None,
    };
    let transport = match tls {
        Some(_) => Transport::Https,
        None => Transport::Http,
    };
    let tokens = member.secrets.watch(SECRET)?;
    let api = Api::new(operator, tokens, member.clock.clone(), transport);

    let router = assets::routes()
        .merge(api.into_routes())
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::from_fn(guard::protect));
    serve_http(listener, tls, router, &member.lifecycle);
    Ok(())
}
