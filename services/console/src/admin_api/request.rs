//! The parts of a request that the admin API's handlers take: its caller, its id and its body.

use std::{str::FromStr, sync::Arc};

use actrix_host::PeerAddr;
use actrix_operator::{Operator, Records};
use axum::{
    Router,
    body::Bytes,
    extract::{FromRequest, FromRequestParts, Path, Request},
    http::{HeaderMap, header::AUTHORIZATION, request::Parts},
};
use serde::de::DeserializeOwned;

use super::error::{ApiError, Result};
use crate::authenticator::{Authenticator, Denied};

/// The state that the routes share.
pub(super) struct AdminApi {
    pub operator: Operator,
    pub authenticator: Arc<Authenticator>,
}

/// Some of the admin API's routes, with paths that start after `/admin/api`.
pub(super) type Routes = Router<Arc<AdminApi>>;

/// The mesh's records, for a caller with a live bearer token. Changes are audited under its name.
pub(super) struct Admin(pub Records);

impl FromRequestParts<Arc<AdminApi>> for Admin {
    type Rejection = ApiError;

    async fn from_request_parts(head: &mut Parts, api: &Arc<AdminApi>) -> Result<Self> {
        let user = match (head.extensions.get::<PeerAddr>(), bearer(&head.headers)) {
            (Some(&peer), Some(session)) => api.authenticator.user_of(peer, session),
            _ => Err(Denied::Unknown),
        };

        match user {
            Ok(user) => Ok(Self(api.operator.named(&user).records())),
            Err(Denied::Unknown) => Err(ApiError::unauthorized(
                "the bearer token is missing, wrong or expired; \
                 get one from POST /admin/api/auth/login",
            )),
            Err(Denied::TooManyFailures) => Err(ApiError::TooManyFailures),
        }
    }
}

/// The token of the header `Authorization: Bearer TOKEN`.
fn bearer(headers: &HeaderMap) -> Option<&str> {
    let value = headers.get(AUTHORIZATION)?.to_str().ok()?;
    let (scheme, token) = value.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// The one variable segment of a route's path, which is usually a number.
pub(super) struct Id<T>(pub T);

impl<T: FromStr> FromRequestParts<Arc<AdminApi>> for Id<T> {
    type Rejection = ApiError;

    async fn from_request_parts(head: &mut Parts, api: &Arc<AdminApi>) -> Result<Self> {
        let Path(text) = Path::<String>::from_request_parts(head, api)
            .await
            .map_err(|rejection| ApiError::invalid(rejection.body_text()))?;

        match text.parse() {
            Ok(id) => Ok(Self(id)),
            Err(_) => Err(ApiError::invalid(format!("{text:?} is not an id"))),
        }
    }
}

/// A JSON body, whatever its content type says. An empty body is read as `{}`.
pub(super) struct JsonBody<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Arc<AdminApi>> for JsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, api: &Arc<AdminApi>) -> Result<Self> {
        let body = Bytes::from_request(request, api)
            .await
            .map_err(|rejection| ApiError::new(rejection.status(), rejection.body_text()))?;

        let json = match body.trim_ascii() {
            [] => b"{}".as_slice(),
            json => json,
        };
        match serde_json::from_slice(json) {
            Ok(value) => Ok(Self(value)),
            Err(error) => Err(ApiError::invalid(format!("the JSON body: {error}"))),
        }
    }
}
