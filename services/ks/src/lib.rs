//! ks, the key server: it makes the keys with which credentials are issued, keeps them encrypted,
//! and hands each caller the part of a key that it may have.
//!
//! A key is active until it expires, then only verifies for a time called its tolerance, and is
//! then deleted. Revoking a key erases its material at once. ks does not decide when to rotate:
//! ais (the identity service) does.

mod at_rest;
mod grpc;
mod import;
mod key_store;
mod table;
#[cfg(test)]
mod tests;
mod upkeep;

use std::{sync::Arc, time::Duration};

use actrix_proto::{
    ks::key_server_server::{self, KeyServerServer},
    mesh::keys_server::{self, KeysServer},
};
use actrix_rpc::{Member, Routes, SharedNonces};
use actrix_store::{Location, Store};
pub use at_rest::AT_REST_SECRET;
pub use import::import_actrix;
pub use table::SCHEMA;
use tokio::net::TcpListener;

use crate::{
    grpc::{KeysService, LegacyService},
    key_store::{KeyLifetime, KeyStore},
};

/// The settings of ks.
pub struct Config {
    /// The database that holds the keys.
    pub store: Location,
    /// How long a new key is active. With `None` or zero, a key is active until it is replaced.
    pub key_ttl: Option<Duration>,
    /// How long a key still verifies credentials after it has expired.
    pub tolerance: Duration,
}

/// Starts the service on the listener `grpc`. It runs until the member's life cycle ends.
///
/// With `nonces`, a call's credential that one replica has accepted is refused by the others.
pub async fn start(
    member: Member,
    config: Config,
    grpc: TcpListener,
    nonces: Option<Arc<dyn SharedNonces>>,
) -> anyhow::Result<()> {
    let secret = member.secrets.watch(AT_REST_SECRET)?;
    let store = Store::open(&config.store, &SCHEMA).await?;
    let lifetime = KeyLifetime {
        ttl: config.key_ttl.filter(|ttl| !ttl.is_zero()),
        tolerance: config.tolerance,
    };
    let keys = KeyStore::new(store.clone(), secret, member.clock.clone(), lifetime);
    let keys = Arc::new(keys);

    // This fails if the secret is wrong. ks must not start then, because it would make new keys
    // beside ones that it can never read.
    let under_old_secret = keys.reencrypt().await?;
    upkeep::report_under_old_secret(under_old_secret);

    let revisions = store.follow(&member.lifecycle).await?;
    member.lifecycle.spawn(upkeep::run(keys.clone()));

    let keys_service = KeysService {
        keys: keys.clone(),
        revisions,
        lifecycle: member.lifecycle.clone(),
    };
    let legacy_service = LegacyService {
        keys,
        backend: store.backend(),
        clock: member.clock.clone(),
    };
    let routes = Routes::new(KeysServer::new(keys_service))
        .add_service(KeyServerServer::new(legacy_service));
    let services = [keys_server::SERVICE_NAME, key_server_server::SERVICE_NAME];

    member
        .serve(grpc, routes, &services, nonces)
        .map_err(anyhow::Error::from_boxed)
}
