//! Packages: the signed builds that manufacturers make of actors.
//!
//! A manufacturer, whom an operator has enrolled, may publish a package through the `/mfr` routes.
//! When a signed actor registers, it shows what it is in one of two modes:
//!
//! - LINKED, in which it has no package and its admission to the realm is enough;
//! - PACKAGE, in which its manifest is either published or signed for by its manufacturer.

pub(crate) mod catalog;
pub(crate) mod manifest;
pub(crate) mod manufacturers;
mod publishing;
mod publishing_nonce;
mod registration;
#[cfg(test)]
mod tests;

use actrix_identity::{ActorId, Refusal};
use actrix_proto::actr::{RegisterAuthMode, RegisterRequest};
use actrix_store::Store;
use actrix_time::Clock;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};

use self::{manufacturers::EnrolledManufacturer, publishing::Publication};
use crate::{failure::Result, nonces::Nonce};

/// Publishes packages, and checks the package that an actor registers with.
#[derive(Clone)]
pub(crate) struct Packages {
    store: Store,
    clock: Clock,
}

/// The JSON reply that gives one of a manufacturer's public keys.
#[derive(Serialize)]
pub(crate) struct KeyReply {
    /// The Ed25519 key, in base64.
    pub public_key: String,
    pub key_id: String,
}

/// The JSON request for a publishing nonce.
#[derive(Deserialize)]
struct NonceRequest {
    manufacturer: String,
}

/// The JSON reply that gives a publishing nonce.
#[derive(Serialize)]
pub(crate) struct NonceReply {
    /// The nonce, in base64.
    pub nonce: String,
}

/// The JSON reply that confirms a publication.
#[derive(Serialize)]
pub(crate) struct PublishReply {
    /// The id by which an operator can revoke the package.
    pub id: i64,
    #[serde(rename = "type_str")]
    pub actor_type: String,
    /// The platform that the package is built for.
    pub target: String,
}

impl Packages {
    pub(crate) fn new(store: Store, clock: Clock) -> Self {
        Self { store, clock }
    }

    /// Checks what a signed actor's registration says about its package.
    ///
    /// For an unpublished package it returns the manufacturer's nonce, which the caller must spend
    /// in the transaction that stores the registration.
    pub(crate) async fn check_registration(
        &self,
        request: &RegisterRequest,
        actor: &ActorId,
    ) -> Result<Option<Nonce>> {
        if request.auth_mode() == RegisterAuthMode::Linked {
            registration::check_linked(request)?;
            return Ok(None);
        }
        // The box keeps this step out of the size of a LINKED registration's future.
        let check = registration::check_package(&self.store, &self.clock, request, actor);
        Box::pin(check).await
    }

    /// The manufacturer's key with this id, or its current key if no id is given.
    pub(crate) async fn manufacturer_key(
        &self,
        name: &str,
        key_id: Option<&str>,
    ) -> Result<KeyReply> {
        let manufacturer = self.active_manufacturer(name).await?;
        let key = match key_id {
            Some(key_id) => manufacturer.key(key_id)?,
            None => manufacturer.current_key()?,
        };

        Ok(KeyReply {
            public_key: BASE64_STANDARD.encode(&key.public_key),
            key_id: key.key_id.clone(),
        })
    }

    /// Makes the nonce that a manufacturer needs for one publication. `json` is a [`NonceRequest`].
    pub(crate) async fn create_nonce(&self, json: &[u8]) -> Result<NonceReply> {
        let request: NonceRequest =
            serde_json::from_slice(json).map_err(|error| Refusal::invalid("body", error))?;
        let manufacturer = self.active_manufacturer(&request.manufacturer).await?;

        let nonce = publishing_nonce::create(&manufacturer.nonce_key, self.clock.now());
        Ok(NonceReply {
            nonce: BASE64_STANDARD.encode(nonce),
        })
    }

    /// Verifies and stores a package. `json` is a [`Publication`].
    pub(crate) async fn publish(&self, json: &[u8]) -> Result<PublishReply> {
        let request = Publication::parse(json)?;
        let now = self.clock.now();
        let manufacturer = self.active_manufacturer(&request.manufacturer).await?;
        let publication = request.verify(json, &manufacturer, now)?;

        let mut db = self.store.begin().await?;
        // A publication has no attempt id, so not even a retry may use its nonce again.
        publication.nonce.spend(&mut db, b"").await?;
        let id = catalog::insert(&mut db, &publication.package).await?;
        db.commit().await?;

        Ok(PublishReply {
            id,
            actor_type: publication.package.actor_type,
            target: publication.package.target,
        })
    }

    /// The manufacturer of this name, if it is enrolled and not suspended.
    async fn active_manufacturer(&self, name: &str) -> Result<EnrolledManufacturer> {
        let mut db = self.store.read().await?;
        manufacturers::find_active(&mut db, name).await
    }
}
