//! A mesh inside the test's own process, on a clock that the test moves.

use std::{
    net::{Ipv4Addr, SocketAddr},
    ops::Deref,
    path::Path,
    time::Duration,
};

use actrix_host::Rate;
use actrix_proto::mesh::{ListKeysRequest, admin_client::AdminClient};
use actrix_rpc::{Channel, Member, Party};
use actrix_store::Location;
use actrix_time::Clock;
use tempfile::TempDir;
use tokio::{net::TcpListener, time::Instant};

use crate::{cli::Cli, endpoint::Endpoint, hop::member, wait::eventually};

/// The time at which the clock starts, in seconds since the Unix epoch.
const START_TIME: u64 = 1_800_000_000;

// These are the defaults of the settings that they stand for.
const CREDENTIAL_TTL: Duration = Duration::from_secs(3600);
const RENEWAL_TTL: Duration = Duration::from_secs(86_400);
const REISSUE_WINDOW: Duration = Duration::from_secs(30 * 86_400);
const KEY_TOLERANCE: Duration = Duration::from_secs(3600);
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(30);

/// How long ks may take to finish its calls when it is stopped.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

/// ks, ais and signaling as tasks of the test's runtime. Their clock stands until it is advanced.
///
/// It dereferences to its [`Endpoint`], so `mesh.actor(..)` registers an actor in realm 1.
pub struct Embedded {
    pub endpoint: Endpoint,
    /// The clock that all the services read.
    pub clock: Clock,
    /// Calls ais as the operator. The command line cannot, since it reads the system's clock.
    pub admin: AdminClient<Channel>,
    ks: Service,
    ais: Service,
    data_dir: TempDir,
}

impl Deref for Embedded {
    type Target = Endpoint;

    fn deref(&self) -> &Endpoint {
        &self.endpoint
    }
}

impl Embedded {
    /// Starts a mesh whose keys live for `key_ttl`, or for ever if that is zero.
    ///
    /// Credentials live for an hour, a key is tolerated for an hour after its end, and heartbeats
    /// are due every 30 s.
    pub async fn start(key_ttl: Duration) -> Self {
        Self::with_heartbeat(key_ttl, HEARTBEAT_INTERVAL).await
    }

    /// Like [`Embedded::start`], but with another interval between heartbeats.
    pub async fn with_heartbeat(key_ttl: Duration, heartbeat: Duration) -> Self {
        let data_dir = TempDir::new().unwrap();
        let secrets_dir = data_dir.path().join("secrets");
        let secrets_setting = format!("secrets.dir={}", secrets_dir.display());
        Cli::with_settings(&[secrets_setting]).ok("secrets init");

        let clock = Clock::manual(START_TIME);
        let acting_as = |party| member(party, &secrets_dir, &clock);
        let store = Location::embedded(data_dir.path());

        let ks = start_ks(acting_as(Party::Ks), store.clone(), key_ttl).await;
        let ais = start_ais(acting_as(Party::Ais), store, &ks, heartbeat).await;
        let signaling = start_signaling(acting_as(Party::Signaling), &ks, &ais, heartbeat).await;
        eventually("the services are ready", async || {
            ais.is_ready() && signaling.is_ready()
        })
        .await;

        let operator = acting_as(Party::Operator);
        let admin = AdminClient::new(operator.channel(Party::Ais, &ais.address).unwrap());
        let realm_secret = operator.secrets.watch("realm-1").unwrap().get();
        let endpoint = Endpoint::new(&signaling.address, realm_secret.current());

        // A registration makes the services fetch their keys before the test can move the clock.
        // A jump of the clock would spoil the hop credential of a fetch that is still under way.
        endpoint.actor("acme:first:1").await;

        Self {
            endpoint,
            clock,
            admin,
            ks,
            ais,
            data_dir,
        }
    }

    /// Adds the turn service and gives its address. It has one worker, and no limit is set.
    pub async fn start_turn(&self) -> SocketAddr {
        let turn = member(Party::Turn, &self.directory().join("secrets"), &self.clock);
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let listeners = actrix_turn::Listeners::bind(&[any_port], &[], 1).unwrap();
        let address = listeners.addresses()[0];

        let config = actrix_turn::Config {
            ks_address: self.ks.address.clone(),
            ais_address: self.ais.address.clone(),
            advertised: vec![],
            ports: 49_152..=65_535,
            tls_dir: None,
            stun_realm: "test".into(),
            allowed_peers: vec![],
            denied_peers: vec![],
            trusted_proxies: vec![],
            batch_window: Duration::ZERO,
            limits: Default::default(),
        };
        let grpc = bind_any_port().await;
        actrix_turn::start(turn.clone(), config, listeners, grpc, None)
            .await
            .unwrap();

        eventually("turn is ready", async || turn.lifecycle.is_ready()).await;
        address
    }

    /// Moves the services' clock forward.
    pub fn advance(&self, by: Duration) {
        self.clock.advance(by);
    }

    /// Shuts ks down, and leaves the other services running.
    pub async fn stop_ks(&self) {
        let deadline = Instant::now() + DRAIN_TIMEOUT;
        self.ks.member.lifecycle.drain(deadline).await;
    }

    /// The ids of the keys that the operator sees listed.
    pub async fn key_ids(&self) -> Vec<u32> {
        let mut admin = self.admin.clone();
        let response = admin.list_keys(ListKeysRequest {}).await.unwrap();
        let keys = response.into_inner().keys;
        keys.iter().map(|key| key.key_id).collect()
    }

    /// The data directory, which holds the databases and `secrets`.
    pub fn directory(&self) -> &Path {
        self.data_dir.path()
    }
}

/// A service that has been started.
struct Service {
    member: Member,
    /// Where its clients reach it: the public port of signaling, or the gRPC port of ks or ais.
    address: String,
}

impl Service {
    fn is_ready(&self) -> bool {
        self.member.lifecycle.is_ready()
    }
}

async fn bind_any_port() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").await.unwrap()
}

async fn start_ks(member: Member, store: Location, key_ttl: Duration) -> Service {
    let grpc = bind_any_port().await;
    let address = grpc.local_addr().unwrap().to_string();

    let config = actrix_ks::Config {
        store,
        key_ttl: Some(key_ttl),
        tolerance: KEY_TOLERANCE,
    };
    actrix_ks::start(member.clone(), config, grpc, None)
        .await
        .unwrap();

    Service { member, address }
}

async fn start_ais(member: Member, store: Location, ks: &Service, heartbeat: Duration) -> Service {
    let grpc = bind_any_port().await;
    let address = grpc.local_addr().unwrap().to_string();

    let config = actrix_ais::Config {
        store,
        ks_address: ks.address.clone(),
        credential_ttl: CREDENTIAL_TTL,
        renewal_ttl: RENEWAL_TTL,
        reissue_window: REISSUE_WINDOW,
        heartbeat,
        rotate_every: None,
        realm_registrations: Rate::default(),
        first_realm: true,
    };
    actrix_ais::start(member.clone(), config, grpc, None)
        .await
        .unwrap();

    Service { member, address }
}

async fn start_signaling(
    member: Member,
    ks: &Service,
    ais: &Service,
    heartbeat: Duration,
) -> Service {
    let grpc = bind_any_port().await;
    let public = bind_any_port().await;
    let address = public.local_addr().unwrap().to_string();

    let config = actrix_signaling::Config {
        ks_address: ks.address.clone(),
        ais_address: ais.address.clone(),
        advertised_ip: Ipv4Addr::LOCALHOST.into(),
        cache: None,
        tls_dir: None,
        heartbeat,
        credential_ttl: CREDENTIAL_TTL,
        location: None,
        trusted_proxies: vec![],
        limits: Default::default(),
        idle_timeout: actrix_host::DEFAULT_IDLE_TIMEOUT,
        drain_spread: Duration::ZERO,
    };
    actrix_signaling::start(member.clone(), config, public, grpc, None)
        .await
        .unwrap();

    Service { member, address }
}
