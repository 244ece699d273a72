//! The routes that the page calls: logging in, logging out, and running a command.

use std::{net::IpAddr, sync::Arc};

use actrix_host::{KeyedLimiter, PeerAddr, Rate, SecretList, Watched, address_key};
use actrix_operator::{Command, Operator};
use actrix_time::Clock;
use axum::{
    Extension, Json, Router,
    body::Bytes,
    extract::State,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::post,
};
use serde::Deserialize;

use crate::{
    login::{self, Transport},
    reply::{Reply, refuse},
};

/// How often one address may try to log in.
const LOGIN_RATE: Rate = Rate {
    per_second: 1,
    burst: 20,
};

/// The state that the routes share.
pub(crate) struct Api {
    operator: Operator,
    /// The lines of the file of login tokens, which is read again when it changes.
    tokens: Watched<SecretList>,
    login_attempts: KeyedLimiter<IpAddr>,
    clock: Clock,
    /// What the console's own listener speaks.
    transport: Transport,
}

/// The body of a request to `/api/run`.
#[derive(Deserialize)]
struct Call {
    command: Command,
    /// Whether the person has agreed to the command's warning.
    #[serde(default)]
    confirmed: bool,
}

impl Api {
    pub(crate) fn new(
        operator: Operator,
        tokens: Watched<SecretList>,
        clock: Clock,
        transport: Transport,
    ) -> Self {
        Self {
            operator,
            tokens,
            login_attempts: KeyedLimiter::new(LOGIN_RATE, &clock),
            clock,
            transport,
        }
    }

    pub(crate) fn into_routes(self) -> Router {
        Router::new()
            .route("/api/login", post(log_in))
            .route("/api/logout", post(log_out))
            .route("/api/run", post(run))
            .with_state(Arc::new(self))
    }

    /// What the browser speaks, which is HTTPS also when a proxy in front ends the TLS.
    fn browser_transport(&self, headers: &HeaderMap) -> Transport {
        match headers.get("x-forwarded-proto") {
            Some(scheme) if scheme == "https" => Transport::Https,
            _ => self.transport,
        }
    }

    /// The name of the person whose session cookie is among `headers`.
    fn logged_in_user(&self, headers: &HeaderMap) -> Option<String> {
        let cookie_headers = headers
            .get_all(header::COOKIE)
            .iter()
            .filter_map(|value| value.to_str().ok());
        login::logged_in_user(&self.tokens.get(), cookie_headers, self.clock.now())
    }
}

/// Exchanges the login token in the body for a session cookie.
async fn log_in(
    State(api): State<Arc<Api>>,
    Extension(peer): Extension<PeerAddr>,
    headers: HeaderMap,
    token: String,
) -> Response {
    if !api.login_attempts.allows(address_key(peer.0.ip())) {
        let reason = "Too many attempts; wait a minute.";
        return refuse(StatusCode::TOO_MANY_REQUESTS, reason);
    }

    let tokens = api.tokens.get();
    let transport = api.browser_transport(&headers);
    match login::session_cookie(&tokens, token.trim(), api.clock.now(), transport) {
        Some(cookie) => set_cookie(cookie),
        None => {
            let reason = "That is not one of this console's tokens.";
            refuse(StatusCode::FORBIDDEN, reason)
        }
    }
}

/// Tells the browser to forget its session cookie.
async fn log_out() -> Response {
    set_cookie(login::expired_cookie())
}

/// A response that sets `cookie`, and whose body is JSON's `null`.
fn set_cookie(cookie: String) -> Response {
    ([(header::SET_COOKIE, cookie)], Json(())).into_response()
}

/// Runs the command of a [`Call`]. A destructive command that is not confirmed does not run, and
/// gets its warning instead.
async fn run(State(api): State<Arc<Api>>, headers: HeaderMap, body: Bytes) -> Response {
    let Some(user) = api.logged_in_user(&headers) else {
        return refuse(StatusCode::UNAUTHORIZED, "Log in first.");
    };
    let call: Call = match serde_json::from_slice(&body) {
        Ok(call) => call,
        Err(error) => return refuse(StatusCode::BAD_REQUEST, error),
    };

    if !call.confirmed
        && let Some(warning) = call.command.warning()
    {
        return Json(Reply::Warning(warning)).into_response();
    }

    let operator = api.operator.named(&user);
    match operator.run(call.command).await {
        Ok(answer) => Json(Reply::Result(answer)).into_response(),
        Err(error) => refuse(StatusCode::UNPROCESSABLE_ENTITY, error),
    }
}
