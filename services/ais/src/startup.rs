//! The start of the service, which builds each part and hands it what it uses.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use actrix_cache::{KeyCache, Redis};
use actrix_host::Lifecycle;
use actrix_identity::{FIRST_REALM_SECRET, turn};
use actrix_rpc::{Member, Party};
use actrix_store::Store;
use actrix_time::Clock;
use tokio::net::TcpListener;

use crate::{
    admin::{self, Administration, AuditLog, KeyAdmin},
    admission::Admission,
    config::Config,
    grpc::{self, AdminService, CapabilitiesService, IssuerService, RegistryService},
    issuing::{self, Issuing, Lifetimes},
    ks_client::KsClient,
    packages::Packages,
    realms::RealmCache,
    rotation::KeyRotation,
    sweep::Sweeper,
    tables::SCHEMA,
};

/// Starts ais, which then serves gRPC on `listener` until the member's life cycle ends.
///
/// With `redis`, the replicas share their cached keys and the nonces of the calls they have served.
pub async fn start(
    member: Member,
    config: Config,
    listener: TcpListener,
    redis: Option<Redis>,
) -> anyhow::Result<()> {
    let clock = &member.clock;
    let lifecycle = &member.lifecycle;
    let turn_secrets = member.secrets.watch(turn::SECRET)?;
    let ks_channel = member.channel(Party::Ks, &config.ks_address)?;

    let store = open_store(&member, &config).await?;
    let realms = RealmCache::follow(store.clone(), clock.clone(), lifecycle).await?;
    let keys = KeyCache::follow(&member, ks_channel.clone(), redis.clone())?;
    let ks = KsClient::new(ks_channel, keys.clone());

    let rate = config.realm_registrations;
    let admission = Admission::new(store.clone(), clock.clone(), realms.clone(), rate);
    let admission = Arc::new(admission);
    let packages = Packages::new(store.clone(), clock.clone());
    let dependencies = issuing::Dependencies {
        store: store.clone(),
        clock: clock.clone(),
        admission: admission.clone(),
        packages: packages.clone(),
        keys: keys.clone(),
        turn_secrets,
    };
    let lifetimes = Lifetimes {
        credential_ttl: config.credential_ttl,
        renewal_ttl: config.renewal_ttl,
        reissue_window: config.reissue_window,
        heartbeat_interval: config.heartbeat,
    };
    let issuing = Issuing::start(dependencies, lifetimes, lifecycle);

    let rotation = KeyRotation::new(ks.clone(), keys.clone(), clock.clone(), config.rotate_every);
    let sweeper = Sweeper::new(
        store.clone(),
        clock.clone(),
        config.credential_ttl,
        config.reissue_window,
    );
    wait_for_first_key(keys, clock.clone(), lifecycle);
    lifecycle.spawn(rotation.run());
    lifecycle.spawn(sweeper.run());

    let routes = grpc::routes(
        IssuerService {
            issuing,
            realms: realms.clone(),
            credential_ttl: config.credential_ttl,
            lifecycle: lifecycle.clone(),
        },
        RegistryService { packages },
        CapabilitiesService { admission },
        AdminService {
            admin: Administration::new(&store, realms, config.credential_ttl),
            keys: KeyAdmin::new(ks, AuditLog::new(store)),
            clock: clock.clone(),
        },
    );
    let shared_nonces = redis.as_ref().map(Redis::nonces);
    member
        .serve(listener, routes, &grpc::SERVICE_NAMES, shared_nonces)
        .map_err(anyhow::Error::from_boxed)
}

/// Opens and migrates the database, and creates the first realm if the settings ask for it.
async fn open_store(member: &Member, config: &Config) -> anyhow::Result<Store> {
    let store = Store::open(&config.store, &SCHEMA).await?;
    if config.first_realm {
        let secrets = member.secrets.watch(FIRST_REALM_SECRET)?.get();
        admin::create_first_realm(&store, secrets.current(), member.clock.now()).await?;
    }
    Ok(store)
}

/// Keeps the service from being ready until ks has made a key, and never afterwards.
///
/// An import and a restore both skip ids, so the newest id alone does not show that there is a key.
fn wait_for_first_key(keys: KeyCache, clock: Clock, lifecycle: &Lifecycle) {
    let has_had_key = AtomicBool::new(false);
    lifecycle.ready_when("ks to make the first key", move || {
        let index = keys.index();
        let has_newest_key = index.get(index.newest).is_some();
        if has_newest_key || index.current(clock.now()).is_some() {
            has_had_key.store(true, Relaxed);
        }
        has_had_key.load(Relaxed)
    });
}
