//! The parameters of a signaling URL. They hold secrets, so neither they nor errors about them repeat a value.

use std::collections::HashMap;

use actrix_identity::{ActorId, Credential, KeyId, Refusal};
use actrix_proto::{actr::ServiceDependencyState, mesh::listing::Location};
use base64::{Engine, prelude::BASE64_STANDARD};

#[derive(Default)]
pub(crate) struct Query {
    /// Who is reconnecting.
    pub claim: Option<(ActorId, Credential)>,
    pub realm_secret: String,
    pub answers_only: bool,
    pub location: Option<Location>,
    pub dependencies: ServiceDependencyState,
}

impl Query {
    pub(crate) fn parse(text: &str) -> Result<Self, Refusal> {
        let parameters: HashMap<_, _> = form_urlencoded::parse(text.as_bytes()).collect();
        let get = |name: &str| parameters.get(name).map(AsRef::as_ref);
        let degrees = |name, limit: f64| {
            let parse = |text: &str| {
                text.parse()
                    .ok()
                    .filter(|degrees: &f64| degrees.abs() <= limit)
            };
            get(name).and_then(parse).ok_or_else(|| {
                Refusal::invalid(
                    name,
                    format_args!("it must be a number from -{limit} to {limit}"),
                )
            })
        };
        let location = match get("latitude").or(get("longitude")) {
            Some(_) => Some(Location {
                latitude: degrees("latitude", 90.0)?,
                longitude: degrees("longitude", 180.0)?,
            }),
            None => None,
        };
        let dependencies = ServiceDependencyState::from_str_name(
            &get("dependencies")
                .unwrap_or("healthy")
                .to_ascii_uppercase(),
        );
        let claims_identity = ["actor_id", "token", "claims"]
            .into_iter()
            .any(|name| get(name).is_some());
        Ok(Self {
            claim: claims_identity.then(|| claim(get)).transpose()?,
            realm_secret: get("realm_secret").unwrap_or("").to_owned(),
            answers_only: get("webrtc_role")
                .is_some_and(|role: &str| role.eq_ignore_ascii_case("answer")),
            dependencies: dependencies.ok_or_else(|| {
                Refusal::invalid("dependencies", "it must be healthy, warning or broken")
            })?,
            location,
        })
    }
}

fn claim<'a>(get: impl Fn(&str) -> Option<&'a str>) -> Result<(ActorId, Credential), Refusal> {
    let unusable = |name: &str| {
        Refusal::unauthenticated(format!("{name}: the parameter is missing or malformed"))
    };
    let bytes = |name| {
        get(name)
            .and_then(|text| BASE64_STANDARD.decode(text).ok())
            .ok_or_else(|| unusable(name))
    };
    let key = |name| {
        get(name)
            .and_then(|text| text.parse().ok())
            .map(KeyId)
            .ok_or_else(|| unusable(name))
    };
    let actor = get("actor_id")
        .and_then(|text| text.parse().ok())
        .ok_or_else(|| unusable("actor_id"))?;
    Ok(match get("token") {
        Some(_) => (
            actor,
            Credential::Sealed {
                key: key("token_key_id")?,
                token: bytes("token")?,
            },
        ),
        None => (
            actor,
            Credential::Signed {
                key: key("key_id")?,
                claims: bytes("claims")?,
                signature: bytes("signature")?,
            },
        ),
    })
}
