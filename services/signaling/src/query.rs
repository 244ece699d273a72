//! Parses the query of a signaling URL.
//!
//! The parameters hold secrets, so no type here implements `Debug` and no error repeats a value.
//! The fuzz targets compile this file on its own, so it imports nothing from this crate.

use std::{borrow::Cow, collections::HashMap, str::FromStr};

use actrix_identity::{ActorId, Credential, KeyId, Refusal};
use actrix_proto::{actr::ServiceDependencyState, mesh::listing::Location};
use base64::{Engine, prelude::BASE64_STANDARD};

/// What a client says about itself when it connects.
pub(crate) struct Query {
    /// The identity of an actor that has registered before.
    pub claim: Option<IdentityClaim>,
    /// The secret of the actor's realm, or an empty string.
    pub realm_secret: String,
    /// The client gave `webrtc_role=answer`: it prefers never to make the WebRTC offer.
    pub answers_only: bool,
    /// Where the actor is, for routes that ask for the nearest instance.
    pub location: Option<Location>,
    /// The state of the services on which the actor depends, by which routes may filter.
    pub dependencies: ServiceDependencyState,
}

/// Who a connecting client says it is, with the credential that should bear it out.
pub(crate) struct IdentityClaim {
    pub actor: ActorId,
    pub credential: Credential,
}

impl Query {
    /// Reads the part of a URL after the `?`. Unknown parameters are ignored.
    pub(crate) fn parse(text: &str) -> Result<Self, Refusal> {
        let parameters = Parameters(form_urlencoded::parse(text.as_bytes()).collect());

        let location = parameters.location()?;
        let claim = parameters.claim()?;
        let dependencies = parameters.dependencies()?;
        let realm_secret = parameters.get("realm_secret").unwrap_or("");
        let webrtc_role = parameters.get("webrtc_role").unwrap_or("");

        Ok(Self {
            claim,
            realm_secret: realm_secret.to_owned(),
            answers_only: webrtc_role.eq_ignore_ascii_case("answer"),
            location,
            dependencies,
        })
    }
}

/// The decoded parameters by name. Of a repeated parameter, the last value counts.
struct Parameters<'a>(HashMap<Cow<'a, str>, Cow<'a, str>>);

impl Parameters<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(AsRef::as_ref)
    }

    fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// Returns `None` if the parameter is missing or does not parse.
    fn parsed<T: FromStr>(&self, name: &str) -> Option<T> {
        self.get(name)?.parse().ok()
    }

    /// Reads `latitude` and `longitude`, which must come together.
    fn location(&self) -> Result<Option<Location>, Refusal> {
        if !self.has("latitude") && !self.has("longitude") {
            return Ok(None);
        }
        Ok(Some(Location {
            latitude: self.degrees("latitude", 90.0)?,
            longitude: self.degrees("longitude", 180.0)?,
        }))
    }

    /// Reads an angle that lies between `-limit` and `limit`.
    fn degrees(&self, name: &str, limit: f64) -> Result<f64, Refusal> {
        match self.parsed::<f64>(name) {
            Some(degrees) if degrees.abs() <= limit => Ok(degrees),
            _ => {
                let problem = format!("it must be a number from -{limit} to {limit}");
                Err(Refusal::invalid(name, problem))
            }
        }
    }

    fn dependencies(&self) -> Result<ServiceDependencyState, Refusal> {
        let state = self.get("dependencies").unwrap_or("healthy");
        ServiceDependencyState::from_str_name(&state.to_ascii_uppercase()).ok_or_else(|| {
            Refusal::invalid("dependencies", "it must be healthy, warning or broken")
        })
    }

    /// Reads an actor's id and credential. A client that gives a part of them must give them all.
    fn claim(&self) -> Result<Option<IdentityClaim>, Refusal> {
        if !self.has("actor_id") && !self.has("token") && !self.has("claims") {
            return Ok(None);
        }

        let actor = self
            .parsed::<ActorId>("actor_id")
            .ok_or_else(|| unusable_claim("actor_id"))?;
        let credential = if self.has("token") {
            Credential::Sealed {
                key: self.key_id("token_key_id")?,
                token: self.base64("token")?,
            }
        } else {
            Credential::Signed {
                key: self.key_id("key_id")?,
                claims: self.base64("claims")?,
                signature: self.base64("signature")?,
            }
        };

        Ok(Some(IdentityClaim { actor, credential }))
    }

    fn key_id(&self, name: &str) -> Result<KeyId, Refusal> {
        let number = self.parsed(name).ok_or_else(|| unusable_claim(name))?;
        Ok(KeyId(number))
    }

    fn base64(&self, name: &str) -> Result<Vec<u8>, Refusal> {
        let text = self.get(name).ok_or_else(|| unusable_claim(name))?;
        BASE64_STANDARD
            .decode(text)
            .map_err(|_| unusable_claim(name))
    }
}

/// The refusal for a claim whose parameter `name` cannot be read.
fn unusable_claim(name: &str) -> Refusal {
    Refusal::unauthenticated(format!("{name}: the parameter is missing or malformed"))
}
