//! The routes that the page calls: logging in, logging out, and running a command.

use std::sync::Arc;

use actrix_host::PeerAddr;
use actrix_operator::{Command, Operator};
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
    authenticator::{Authenticator, Denied},
    cookie::{self, Transport},
    reply::{Reply, refuse, too_many_failures},
};

/// The state that the routes share.
pub(crate) struct Api {
    pub operator: Operator,
    pub authenticator: Arc<Authenticator>,
    /// What the console's own listener speaks.
    pub transport: Transport,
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
}

/// Exchanges the login token in the body for a session cookie.
async fn log_in(
    State(api): State<Arc<Api>>,
    Extension(peer): Extension<PeerAddr>,
    headers: HeaderMap,
    token: String,
) -> Response {
    match api.authenticator.log_in(peer, &token) {
        Ok(session) => set_cookie(cookie::holding(&session, api.browser_transport(&headers))),
        Err(Denied::Unknown) => {
            let reason = "That is not one of this console's tokens.";
            refuse(StatusCode::FORBIDDEN, reason)
        }
        Err(Denied::TooManyFailures) => too_many_failures(),
    }
}

/// Tells the browser to forget its session cookie.
async fn log_out() -> Response {
    set_cookie(cookie::expired())
}

/// A response that sets `cookie`, and whose body is JSON's `null`.
fn set_cookie(cookie: String) -> Response {
    ([(header::SET_COOKIE, cookie)], Json(())).into_response()
}

/// Runs the command of a [`Call`]. A destructive command that is not confirmed does not run, and
/// gets its warning instead.
async fn run(
    State(api): State<Arc<Api>>,
    Extension(peer): Extension<PeerAddr>,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let session = cookie::session_in(&headers).unwrap_or_default();
    let user = match api.authenticator.user_of(peer, session) {
        Ok(user) => user,
        Err(Denied::Unknown) => return refuse(StatusCode::UNAUTHORIZED, "Log in first."),
        Err(Denied::TooManyFailures) => return too_many_failures(),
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
