//! Builds the parts of the service, hands each what it uses, and starts their tasks and servers.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use actrix_cache::{KeyCache, Redis, StandingCache};
use actrix_host::{ProxyProtocol, PublicHttpOptions, tls};
use actrix_proto::mesh::{
    inspector_server::{self, InspectorServer},
    replicas_server::{self, ReplicasServer},
};
use actrix_rpc::{Channel, Member, Party, Routes};
use tokio::net::TcpListener;

use crate::{
    ais::AisClient,
    cluster::{Cluster, ReplicaService, count_other_replicas},
    config::Config,
    forwarding::{CapabilityForwarder, SignalForwarder},
    inspector::InspectorService,
    limits::Limiters,
    open_connections::OpenConnections,
    parts::Parts,
    presence::Presence,
    public::PublicPort,
    replication::Replication,
    sweeper::Sweeper,
    tap::Taps,
    timing::Timing,
    verifier::Verifier,
};

/// What signaling gets from the other services, and from its other replicas.
struct Dependencies {
    ais: Channel,
    keys: KeyCache,
    standing: StandingCache,
    /// A replica that runs alone has none.
    replication: Option<Arc<Replication>>,
}

/// Starts the service, which then runs until the life cycle of `member` ends.
///
/// Actors connect to `public`; operators and other replicas call `grpc`. Through `redis`, if there
/// is one, the replicas share their cached keys and the nonces of the calls that they have seen.
pub async fn start(
    member: Member,
    config: Config,
    public: TcpListener,
    grpc: TcpListener,
    redis: Option<Redis>,
) -> anyhow::Result<()> {
    let address = SocketAddr::new(config.advertised_ip, grpc.local_addr()?.port()).to_string();
    let public_tls = match &config.tls_dir {
        Some(directory) => Some(tls::server(directory, tls::HTTP)?),
        None => None,
    };

    let ais = member.channel(Party::Ais, &config.ais_address)?;
    // A replica without Redis must show that it sees only itself, so that `status` finds a split.
    count_other_replicas(0);
    let cluster = match &config.cache {
        Some(location) => Some(Cluster::connect(&member, location, &address)?),
        None => None,
    };
    let ks = member.channel(Party::Ks, &config.ks_address)?;
    let dependencies = Dependencies {
        keys: KeyCache::follow(&member, ks, redis.clone())?,
        standing: StandingCache::follow(&member, ais.clone()),
        replication: cluster.as_ref().map(Cluster::replication),
        ais,
    };
    let parts = Arc::new(build_parts(&member, &config, address, &dependencies));

    if let Some(cluster) = cluster {
        cluster.start(&parts.presence, &member.lifecycle);
    }
    start_sweeper(&parts, &dependencies);
    drain_at_shutdown(&parts, config.drain_spread);

    let routes = internal_routes(&parts, &dependencies);
    let services = [
        replicas_server::SERVICE_NAME,
        inspector_server::SERVICE_NAME,
    ];
    member
        .serve(grpc, routes, &services, redis.as_ref().map(Redis::nonces))
        .map_err(anyhow::Error::from_boxed)?;

    let trusted = config.trusted_proxies.clone();
    let options = PublicHttpOptions {
        tls: public_tls,
        idle_timeout: config.idle_timeout,
        proxy_protocol: ProxyProtocol::new("signaling.trusted_proxies", trusted, &member.clock),
    };
    let PublicPort { router, admission } =
        PublicPort::new(&member, &parts, config.trusted_proxies)?;
    let admit = move |peer| admission.admit(peer);
    actrix_host::serve_public_http(public, options, router, admit, &member.lifecycle);
    Ok(())
}

/// Builds the parts of the replica whose gRPC server is at `address`.
fn build_parts(
    member: &Member,
    config: &Config,
    address: String,
    dependencies: &Dependencies,
) -> Parts {
    let clock = &member.clock;
    let standing = &dependencies.standing;
    let replication = &dependencies.replication;

    let taps = Arc::new(Taps::new(clock.clone()));
    let presence = Arc::new(Presence::new(
        address,
        standing.clone(),
        replication.clone(),
        taps.clone(),
        clock.clone(),
    ));
    let signals = SignalForwarder::new(presence.clone(), standing.clone(), taps.clone());
    let capabilities = CapabilityForwarder::new(presence.clone(), replication.clone());

    Parts {
        presence,
        signals: Arc::new(signals),
        capabilities: Arc::new(capabilities),
        ais: Arc::new(AisClient::new(dependencies.ais.clone())),
        verifier: Verifier::new(dependencies.keys.clone(), standing.clone()),
        connections: Arc::new(OpenConnections::default()),
        limiters: Arc::new(Limiters::new(&config.limits, clock)),
        taps,
        standing: standing.clone(),
        timing: Timing::new(config.heartbeat, config.credential_ttl),
        messages_per_actor: config.limits.messages_per_actor,
        default_location: config.location.map(Into::into),
        clock: clock.clone(),
        lifecycle: member.lifecycle.clone(),
    }
}

fn start_sweeper(parts: &Parts, dependencies: &Dependencies) {
    let sweeper = Sweeper {
        connections: parts.connections.clone(),
        presence: parts.presence.clone(),
        timing: parts.timing,
        clock: parts.clock.clone(),
    };
    let standing = dependencies.standing.clone();
    let keys = dependencies.keys.clone();
    parts.lifecycle.spawn(sweeper.run(standing, keys));
}

/// Makes the shutdown close every connection, over at most `spread`, before the listeners close.
fn drain_at_shutdown(parts: &Parts, spread: Duration) {
    let connections = parts.connections.clone();
    let shutdown_begins = parts.lifecycle.draining();
    parts.lifecycle.hold(async move {
        shutdown_begins.await;
        connections.drain(spread).await;
    });
}

/// The gRPC services that other replicas and operators call.
fn internal_routes(parts: &Parts, dependencies: &Dependencies) -> Routes {
    let replicas = ReplicaService {
        replication: dependencies.replication.clone(),
        presence: parts.presence.clone(),
        signals: parts.signals.clone(),
        capabilities: parts.capabilities.clone(),
        clock: parts.clock.clone(),
        lifecycle: parts.lifecycle.clone(),
    };
    let inspector = InspectorService {
        presence: parts.presence.clone(),
        connections: parts.connections.clone(),
        taps: parts.taps.clone(),
        ais: parts.ais.clone(),
        standing: dependencies.standing.clone(),
        keys: dependencies.keys.clone(),
        clock: parts.clock.clone(),
        lifecycle: parts.lifecycle.clone(),
    };
    Routes::new(ReplicasServer::new(replicas)).add_service(InspectorServer::new(inspector))
}
