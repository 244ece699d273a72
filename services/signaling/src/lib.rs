//! signaling: holds actors' connections, lets them find each other, and relays what they need to set up WebRTC.
//!
//! A ping, a route and a local relay are answered from memory, inside the connection's own task.

mod cluster;
mod connection;
mod directory;
mod envelope;
mod groups;
mod inspect;
mod issuer;
mod limits;
mod link;
mod metrics;
mod outbox;
mod public;
mod query;
mod relay;
mod session;
mod sweeper;
mod tap;

use std::{net::IpAddr, path::PathBuf, sync::Arc, time::Duration};

use actrix_cache::{KeyCache, Redis, RedisLocation, StandingCache};
use actrix_host::{Clock, Lifecycle, tls};
use actrix_identity::{ActorId, ActorType, RealmId};
use actrix_proto::mesh::{inspector_server, listing::Location, replicas_server};
use actrix_rpc::{Channel, Member, Party, Routes};
use dashmap::DashMap;
use ipnet::IpNet;
pub use limits::Limits;
use tokio::net::TcpListener;

use crate::{
    cluster::Cluster,
    directory::{Directory, Entry},
    groups::Groups,
    limits::Limiters,
    link::Link,
    tap::Taps,
};

type Map<K, V> = DashMap<K, V, foldhash::fast::RandomState>;

pub struct Config {
    pub ks_address: String,
    pub ais_address: String,
    /// Where other replicas reach this one's gRPC port.
    pub advertised_ip: IpAddr,
    pub cache: Option<RedisLocation>,
    /// The certificate of the public port; `None` for plain text.
    pub tls_dir: Option<PathBuf>,
    /// In seconds.
    pub heartbeat: u64,
    pub credential_ttl: u64,
    /// Latitude and longitude, for actors that give none.
    pub location: Option<(f64, f64)>,
    /// Whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
    pub limits: Limits,
    /// The longest that moving actors off may take at shutdown.
    pub drain_spread: Duration,
}

/// What all connections of this replica share.
struct Hub {
    config: Config,
    /// The gRPC address of this replica.
    address: String,
    clock: Clock,
    lifecycle: Lifecycle,
    ais: Channel,
    keys: KeyCache,
    standing: StandingCache,
    limiters: Limiters,
    directory: Directory,
    /// Every open connection, listed or not.
    links: Map<u64, Arc<Link>>,
    subscribers: Groups<ActorType>,
    topics: Groups<(RealmId, String)>,
    cluster: Option<Cluster>,
    taps: Taps,
}

/// Starts the service; it runs until the member's life cycle ends.
pub async fn start(
    member: Member,
    config: Config,
    public: TcpListener,
    grpc: TcpListener,
    redis: Option<Redis>,
) -> anyhow::Result<()> {
    let address =
        std::net::SocketAddr::new(config.advertised_ip, grpc.local_addr()?.port()).to_string();
    let public_tls = config
        .tls_dir
        .as_deref()
        .map(|dir| tls::server(dir, tls::HTTP))
        .transpose()?;
    let ais = member.channel(Party::Ais, &config.ais_address)?;
    let (cluster, tasks) = config
        .cache
        .as_ref()
        .map(|cache| Cluster::new(&member, cache, &address))
        .transpose()?
        .unzip();
    let hub = Arc::new(Hub {
        keys: KeyCache::follow(
            &member,
            member.channel(Party::Ks, &config.ks_address)?,
            redis.clone(),
        )?,
        standing: StandingCache::follow(&member, ais.clone()),
        limiters: Limiters::new(&config.limits, &member.clock),
        clock: member.clock.clone(),
        lifecycle: member.lifecycle.clone(),
        directory: Directory::default(),
        links: Map::default(),
        subscribers: Groups::default(),
        topics: Groups::default(),
        taps: Taps::default(),
        config,
        address,
        ais,
        cluster,
    });
    if let Some(tasks) = tasks {
        tasks.start(&hub);
    }
    member.lifecycle.spawn(hub.clone().sweep_on_schedule());
    member.lifecycle.hold(hub.clone().move_actors_off());

    let routes = Routes::new(replicas_server::ReplicasServer::new(cluster::Receiver(
        hub.clone(),
    )))
    .add_service(inspector_server::InspectorServer::from_arc(hub.clone()));
    let services = [
        replicas_server::SERVICE_NAME,
        inspector_server::SERVICE_NAME,
    ];
    member
        .serve(grpc, (routes, &services), redis.as_ref().map(Redis::nonces))
        .map_err(anyhow::Error::from_boxed)?;
    let router = public::router(&member, hub.clone())?;
    actrix_host::serve_public_http(
        public,
        (public_tls, router),
        move |peer| hub.admit_socket(peer),
        &member.lifecycle,
    );
    Ok(())
}

impl Hub {
    fn location(&self) -> Option<Location> {
        self.config.location.map(|(latitude, longitude)| Location {
            latitude,
            longitude,
        })
    }

    /// Looks in the directory, and before answering "nobody" hears what other replicas have announced meanwhile.
    async fn look<T>(&self, look: impl Fn(&Directory) -> Option<T>) -> Option<T> {
        if let Some(found) = look(&self.directory) {
            return Some(found);
        }
        Box::pin(self.cluster.as_ref()?.catch_up()).await;
        look(&self.directory)
    }

    /// Makes a connected actor findable, displacing any older connection of it.
    fn list(&self, entry: &Arc<Entry>) {
        if !self
            .directory
            .insert(entry, self.clock.since_epoch().as_micros() as u64)
        {
            return;
        }
        if let Some(cluster) = &self.cluster {
            cluster.changed(entry);
        }
        self.taps.record(&entry.id, &self.clock, || {
            (
                "connection",
                "listed",
                entry.replica(&self.address).to_owned(),
            )
        });
        let (standing, now) = (self.standing.get(), self.clock.unix());
        self.subscribers
            .each(&entry.id.actor_type, |subscriber, link| {
                if link.is_proven()
                    && standing.check(&subscriber.id, now).is_ok()
                    && entry.judge(&subscriber.id, &standing, now).admits()
                {
                    link.outbox.offer(envelope::up(subscriber, entry, now));
                }
            });
    }

    fn unlist(&self, entry: &Arc<Entry>, why: &'static str) {
        if self.directory.remove(entry) {
            self.taps.record(&entry.id, &self.clock, || {
                ("connection", "unlisted", why.to_owned())
            });
            if let Some(cluster) = &self.cluster {
                cluster.changed(entry);
            }
        }
    }

    async fn find(&self, actor: &ActorId) -> Option<Arc<Entry>> {
        self.look(|directory| directory.find(actor)).await
    }
}
