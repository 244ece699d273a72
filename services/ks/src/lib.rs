//! ks: makes keys, keeps them encrypted, and hands each caller the part that it may have.

mod grpc;
mod vault;

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use actrix_proto::{ks::key_server_server, mesh::keys_server};
use actrix_rpc::{Member, Routes, SharedNonces};
use actrix_store::{Location, Schema, Store};
use actrix_telemetry::metrics::{self, Gauge};
use tokio::net::TcpListener;

use crate::{grpc::Service, vault::Vault};

pub static SCHEMA: Schema = Schema {
    service: "ks",
    never_again: &[vault::NEWEST_ID],
    migrations: &[include_str!("../migrations/1.sql")],
};
/// The secret that encrypts keys at rest.
pub const AT_REST_SECRET: &str = "keys-at-rest";

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

static UNDER_OLD_SECRET: LazyLock<Gauge> = LazyLock::new(|| {
    metrics::register(
        "keys_under_old_secret",
        "Above 0 unless every key is known to be under the current secret",
    )
});

pub struct Config {
    pub store: Location,
    /// In seconds; 0 for keys that never expire.
    pub key_ttl: u64,
    pub tolerance: u64,
}

/// Starts the service; it runs until the member's life cycle ends.
pub async fn start(
    member: Member,
    config: Config,
    grpc: TcpListener,
    nonces: Option<Arc<dyn SharedNonces>>,
) -> anyhow::Result<()> {
    let vault = Arc::new(Vault {
        secret: member.secrets.watch(AT_REST_SECRET)?,
        store: Store::open(&config.store, &SCHEMA).await?,
        clock: member.clock.clone(),
        key_ttl: config.key_ttl,
        tolerance: config.tolerance,
    });
    // With the wrong secret it would make new keys beside ones that it can never read.
    UNDER_OLD_SECRET.set(vault.encrypt_anew().await? as i64);
    let revisions = vault.store.follow(&member.lifecycle).await?;
    member.lifecycle.spawn(upkeep(vault.clone()));

    let service = Arc::new(Service {
        vault,
        revisions,
        lifecycle: member.lifecycle.clone(),
    });
    let routes = Routes::new(keys_server::KeysServer::from_arc(service.clone()))
        .add_service(key_server_server::KeyServerServer::from_arc(service));
    let services = [keys_server::SERVICE_NAME, key_server_server::SERVICE_NAME];
    member
        .serve(grpc, (routes, &services), nonces)
        .map_err(anyhow::Error::from_boxed)
}

async fn upkeep(vault: Arc<Vault>) {
    loop {
        tokio::time::sleep(UPKEEP_INTERVAL).await;
        let mut round =
            std::pin::pin!(async { vault.sweep().await.and(vault.encrypt_anew().await) });
        // Operators retire a secret when this is 0, so not knowing must not read as 0.
        let found = match tokio::time::timeout(UPKEEP_INTERVAL, &mut round).await {
            Ok(found) => found,
            Err(_) => {
                UNDER_OLD_SECRET.set(1);
                round.await.map(|found| found.max(1))
            }
        };
        // A lost database is reported where the revision is followed.
        let found = found.inspect_err(|error| tracing::debug!(%error, "upkeep failed"));
        UNDER_OLD_SECRET.set(found.unwrap_or(1) as i64);
    }
}
