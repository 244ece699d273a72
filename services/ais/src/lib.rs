//! ais: keeps realms and registrations, issues credentials, and decides when the key is rotated.

mod actors;
mod admin;
mod capabilities;
mod failure;
mod grpc;
mod hashes;
mod issuing;
mod manufacturers;
mod nonces;
mod packages;
mod profile;
mod publishing;
mod realms;
mod rotation;
mod sealed;
mod serials;
mod signed;
mod sweep;
mod tables;
mod writer;

use std::sync::Arc;

pub use admin::record_in_store;

use actrix_cache::{KeyCache, Redis};
use actrix_host::{Clock, KeyedLimiter, Lifecycle, Rate, SecretList, Watched};
use actrix_identity::{RealmId, turn};
use actrix_proto::mesh::{
    admin_server, capabilities_server, issuer_server, keys_client::KeysClient, registry_server,
};
use actrix_rpc::{Channel, Member, Party, Routes};
use actrix_store::{Location, Schema, Store};
use tokio::net::TcpListener;

use crate::{realms::Realms, serials::Serials, writer::Writer};

pub static SCHEMA: Schema = Schema {
    service: "ais",
    never_again: &[],
    migrations: &[include_str!("../migrations/1.sql")],
};

/// Lives and intervals are in seconds.
#[derive(Clone)]
pub struct Config {
    pub store: Location,
    pub ks_address: String,
    pub credential_ttl: u64,
    pub renewal_ttl: u64,
    pub heartbeat: u64,
    /// Rotate a key at this age even if it is far from expiry; 0 for never.
    pub rotate_every: u64,
    pub realm_registrations: Rate,
    /// Make realm 1 unless it exists.
    pub first_realm: bool,
}

struct Ais {
    config: Config,
    clock: Clock,
    lifecycle: Lifecycle,
    store: Store,
    realms: Realms,
    keys: KeyCache,
    ks: KeysClient<Channel>,
    serials: Serials,
    writer: Writer,
    turn_secrets: Watched<SecretList>,
    registrations: KeyedLimiter<RealmId>,
}

/// Starts the service; it runs until the member's life cycle ends.
pub async fn start(
    member: Member,
    config: Config,
    grpc: TcpListener,
    redis: Option<Redis>,
) -> anyhow::Result<()> {
    let (turn_secrets, ks) = (
        member.secrets.watch(turn::SECRET)?,
        member.channel(Party::Ks, &config.ks_address)?,
    );
    let store = Store::open(&config.store, &SCHEMA).await?;
    if config.first_realm {
        let secret = member
            .secrets
            .watch(actrix_identity::FIRST_REALM_SECRET)?
            .get();
        admin::create_first_realm(&store, secret.current(), member.clock.unix()).await?;
    }
    let ais = Arc::new(Ais {
        realms: Realms::follow(&store, &member).await?,
        keys: KeyCache::follow(&member, ks.clone(), redis.clone())?,
        ks: KeysClient::new(ks),
        serials: Serials::new(store.clone(), member.clock.clone()),
        writer: Writer::start(store.clone(), &member.lifecycle),
        registrations: KeyedLimiter::new(config.realm_registrations, &member.clock),
        clock: member.clock.clone(),
        lifecycle: member.lifecycle.clone(),
        turn_secrets,
        config,
        store,
    });
    let keys = ais.keys.clone();
    member
        .lifecycle
        .ready_when("ks to make the first key", move || {
            keys.index().newest.0 > 0
        });
    member.lifecycle.spawn(ais.clone().rotate_on_schedule());
    member.lifecycle.spawn(ais.clone().sweep_on_schedule());

    let routes = Routes::new(issuer_server::IssuerServer::from_arc(ais.clone()))
        .add_service(registry_server::RegistryServer::from_arc(ais.clone()))
        .add_service(capabilities_server::CapabilitiesServer::from_arc(
            ais.clone(),
        ))
        .add_service(admin_server::AdminServer::from_arc(ais));
    let services = [
        issuer_server::SERVICE_NAME,
        registry_server::SERVICE_NAME,
        capabilities_server::SERVICE_NAME,
        admin_server::SERVICE_NAME,
    ];
    member
        .serve(grpc, (routes, &services), redis.as_ref().map(Redis::nonces))
        .map_err(anyhow::Error::from_boxed)
}
