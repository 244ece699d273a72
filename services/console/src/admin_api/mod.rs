//! The admin HTTP API of actrix, so that a provisioning script that was written for actrix needs
//! only a new address. It covers logging in, realms, manufacturers and packages.
//!
//! Every time in its JSON is in Unix seconds, and every failure is `{"error": "..."}`.

mod error;
mod manufacturer_json;
mod manufacturers;
mod packages;
mod realms;
mod request;
mod unserved;

use std::sync::Arc;

use actrix_host::PeerAddr;
use actrix_operator::Operator;
use axum::{
    Extension, Json, Router,
    extract::State,
    middleware,
    response::Redirect,
    routing::{get, post},
};
use serde::{Deserialize, Serialize};

use self::{
    error::{ApiError, Result},
    request::{AdminApi, JsonBody},
};
use crate::{
    authenticator::{Authenticator, Denied},
    guard,
    login::SESSION_LIFETIME,
};

/// The routes under `/admin`.
pub(crate) fn routes(operator: Operator, authenticator: Arc<Authenticator>) -> Router {
    let state = AdminApi {
        operator,
        authenticator,
    };
    let api = Router::new()
        .route("/auth/login", post(log_in))
        .merge(realms::routes())
        .merge(manufacturers::routes())
        .merge(packages::routes())
        .merge(unserved::routes())
        .method_not_allowed_fallback(unserved::wrong_method)
        .fallback(unserved::unknown_route)
        .layer(middleware::from_fn(guard::refuse_other_sites))
        .with_state(Arc::new(state));

    // actrix has its web page at `/admin`.
    let to_console = get(async || Redirect::temporary("/"));
    Router::new()
        .route("/admin", to_console.clone())
        .route("/admin/", to_console)
        .nest("/admin/api", api)
}

#[derive(Deserialize)]
struct LoginRequest {
    /// Any of the console's login tokens.
    password: String,
}

#[derive(Serialize)]
struct LoginReply {
    /// The session, which later requests send as a bearer token.
    token: String,
    /// The seconds for which the session lasts.
    expires_in: u64,
}

async fn log_in(
    State(api): State<Arc<AdminApi>>,
    Extension(peer): Extension<PeerAddr>,
    JsonBody(request): JsonBody<LoginRequest>,
) -> Result<Json<LoginReply>> {
    match api.authenticator.log_in(peer, &request.password) {
        Ok(token) => Ok(Json(LoginReply {
            token,
            expires_in: SESSION_LIFETIME.as_secs(),
        })),
        Err(Denied::Unknown) => Err(ApiError::unauthorized(
            "the password is not one of the tokens in the secret file `console`",
        )),
        Err(Denied::TooManyFailures) => Err(ApiError::TooManyFailures),
    }
}
