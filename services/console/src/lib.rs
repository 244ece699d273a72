//! The web console: one page, embedded in the binary, and a JSON door to the operator's commands.
//!
//! The page builds everything from text nodes and may load nothing from elsewhere, so what actors call themselves can
//! never run in it.

mod login;

use std::{net::IpAddr, path::PathBuf, sync::Arc};

use actrix_host::{Clock, KeyedLimiter, PeerAddr, Rate, SecretList, Watched, address_key, tls};
use actrix_operator::{Command, Operator};
use actrix_rpc::Member;
use axum::{
    Extension, Json, Router,
    body::Bytes,
    extract::{DefaultBodyLimit, Request, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};
pub use login::SECRET;
use serde_json::{Value, json};
use tokio::net::TcpListener;

const MAX_BODY_BYTES: usize = 64 * 1024;
const LOGINS: Rate = Rate {
    per_second: 1,
    burst: 20,
};
/// Another site's page cannot send this without asking first, and is never told yes.
const CONSOLE_HEADER: &str = "x-actrix-console";

const FILES: [(&str, &str, &str); 5] = [
    (
        "/",
        "text/html; charset=utf-8",
        include_str!("../web/index.html"),
    ),
    (
        "/console.css",
        "text/css",
        include_str!("../web/console.css"),
    ),
    (
        "/console.js",
        "text/javascript",
        include_str!("../web/console.js"),
    ),
    (
        "/pages.js",
        "text/javascript",
        include_str!("../web/pages.js"),
    ),
    (
        "/parts.js",
        "text/javascript",
        include_str!("../web/parts.js"),
    ),
];

const GUARDS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cache-control", "no-store"),
];

struct Console {
    operator: Operator,
    tokens: Watched<SecretList>,
    logins: KeyedLimiter<IpAddr>,
    clock: Clock,
    has_tls: bool,
}

/// Starts the service; it runs until the member's life cycle ends.
pub fn start(
    member: &Member,
    operator: Operator,
    listener: TcpListener,
    tls_dir: Option<PathBuf>,
) -> anyhow::Result<()> {
    let tls = tls_dir
        .map(|dir| tls::server(&dir, tls::HTTP))
        .transpose()?;
    let (tokens, clock) = (member.secrets.watch(SECRET)?, member.clock.clone());
    let console = Console {
        operator,
        tokens,
        logins: KeyedLimiter::new(LOGINS, &clock),
        clock,
        has_tls: tls.is_some(),
    };
    let file = |router: Router<_>, (path, kind, text)| {
        router.route(
            path,
            get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }),
        )
    };
    let router = FILES
        .into_iter()
        .fold(Router::new(), file)
        .route("/api/login", post(log_in))
        .route(
            "/api/logout",
            post(async || ([(header::SET_COOKIE, login::FORGET)], Json(Value::Null))),
        )
        .route("/api/run", post(run))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::from_fn(guard));
    actrix_host::serve_http(
        listener,
        tls,
        router.with_state(Arc::new(console)),
        &member.lifecycle,
    );
    Ok(())
}

fn refuse(status: StatusCode, message: impl ToString) -> Response {
    (status, Json(json!({ "error": message.to_string() }))).into_response()
}

async fn guard(request: Request, next: Next) -> Response {
    let headers = request.headers();
    let from_our_page = headers.contains_key(CONSOLE_HEADER)
        && headers
            .get("sec-fetch-site")
            .is_none_or(|site| site == "same-origin");
    let mut response = match *request.method() {
        Method::POST if !from_our_page => refuse(
            StatusCode::FORBIDDEN,
            "only the console's own page may call this",
        ),
        _ => next.run(request).await,
    };
    GUARDS.into_iter().for_each(|(name, value)| {
        _ = response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value))
    });
    response
}

async fn log_in(
    State(console): State<Arc<Console>>,
    Extension(peer): Extension<PeerAddr>,
    headers: HeaderMap,
    token: String,
) -> Response {
    if !console.logins.allows(address_key(peer.0.ip())) {
        return refuse(
            StatusCode::TOO_MANY_REQUESTS,
            "Too many attempts; wait a minute.",
        );
    }
    let secure = console.has_tls
        || headers
            .get("x-forwarded-proto")
            .is_some_and(|scheme| scheme == "https");
    match login::cookie(
        &console.tokens.get(),
        token.trim(),
        console.clock.unix(),
        secure,
    ) {
        Some(cookie) => ([(header::SET_COOKIE, cookie)], Json(Value::Null)).into_response(),
        None => refuse(
            StatusCode::FORBIDDEN,
            "That is not one of this console's tokens.",
        ),
    }
}

/// Takes `{"command": ..., "confirmed": bool}`. A destructive command that is not confirmed gets its warning instead.
async fn run(State(console): State<Arc<Console>>, headers: HeaderMap, body: Bytes) -> Response {
    #[derive(serde::Deserialize)]
    struct Call {
        command: Command,
        #[serde(default)]
        confirmed: bool,
    }
    let cookies = headers
        .get_all(header::COOKIE)
        .iter()
        .filter_map(|value| value.to_str().ok());
    let Some(name) = login::name(&console.tokens.get(), cookies, console.clock.unix()) else {
        return refuse(StatusCode::UNAUTHORIZED, "Log in first.");
    };
    let Call { command, confirmed } = match serde_json::from_slice(&body) {
        Ok(call) => call,
        Err(error) => return refuse(StatusCode::BAD_REQUEST, error),
    };
    if let Some(warning) = command.warning().filter(|_| !confirmed) {
        return Json(json!({ "warning": warning })).into_response();
    }
    match console.operator.named(&name).run(command).await {
        Ok(result) => Json(json!({ "result": result })).into_response(),
        Err(error) => refuse(StatusCode::UNPROCESSABLE_ENTITY, error),
    }
}
