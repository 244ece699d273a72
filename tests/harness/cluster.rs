//! A mesh as it runs in production: one process for each replica, on PostgreSQL and Redis.

use std::collections::BTreeMap;

use actrix_rpc::{Channel, Party};
use actrix_time::Clock;
use futures_util::future::join_all;
use tempfile::TempDir;

use crate::{
    cli::Cli,
    endpoint::Endpoint,
    hop::member,
    metrics::{Snapshot, metrics},
    ports::free_address,
    process::Process,
    servers::{Postgres, Redis, shared_state_settings},
    wait::eventually,
    web::answers_ok,
};

/// The settings that every cluster has, unless its test overrides them.
const DEFAULT_SETTINGS: [&str; 5] = [
    "ais.first_realm=on",
    "turn.allowed_peers=127.0.0.1",
    "turn.workers=1",
    "shutdown.deadline=4s",
    "limits.rate=off",
];

/// One replica of one service. It keeps its ports when it is restarted.
pub struct Replica {
    /// The process, or `None` before it is started and after it is killed.
    pub process: Option<Process>,
    /// The address of its gRPC port.
    pub grpc: String,
    /// The address of its public port. Only signaling and turn listen there.
    pub public: String,
    /// The URL under which it serves `/healthz`, `/readyz` and `/metrics`.
    pub ops_url: String,
    /// Its own `KEY=VALUE` settings, which override those that all replicas share.
    pub settings: Vec<String>,
}

impl Replica {
    /// Chooses the ports for a replica of `service`.
    fn plan(service: Party) -> Self {
        let grpc = free_address();
        let public = free_address();
        let ops = free_address();

        let mut settings = vec![format!("ops.listen={ops}")];
        match service {
            Party::Ks | Party::Ais => settings.push(format!("{service}.listen={grpc}")),
            _ => {
                settings.push(format!("{service}.listen={public}"));
                settings.push(format!("{service}.grpc_listen={grpc}"));
            }
        }

        Self {
            process: None,
            grpc,
            public,
            ops_url: format!("http://{ops}"),
            settings,
        }
    }

    /// Whether it answers its liveness probe.
    async fn is_live(&self) -> bool {
        answers_ok(&format!("{}/healthz", self.ops_url)).await
    }

    /// Whether it answers its readiness probe.
    async fn is_ready(&self) -> bool {
        answers_ok(&format!("{}/readyz", self.ops_url)).await
    }
}

/// Names one replica within a cluster.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ReplicaId {
    service: Party,
    number: usize,
}

/// Replicas of ks, ais, signaling and turn, each of which a test can stop and start.
///
/// The methods name a replica by its service and its number, which counts from 0.
pub struct Cluster {
    replicas: BTreeMap<ReplicaId, Replica>,
    /// The `KEY=VALUE` settings that all replicas share. A change applies to those started later.
    pub settings: Vec<String>,
    /// The server of the mesh's database, which is named `mesh`.
    pub postgres: Postgres,
    pub redis: Redis,
    /// The directory of secret files.
    pub secrets: TempDir,
}

impl Cluster {
    /// The services that a cluster runs.
    pub const SERVICES: [Party; 4] = [Party::Ks, Party::Ais, Party::Signaling, Party::Turn];

    /// Starts two replicas of each service with these settings, and waits until all are ready.
    pub async fn start(settings: &[&str]) -> Self {
        let mut cluster = Self::plan(2, settings).await;
        cluster.launch_all().await;
        cluster
    }

    /// Starts PostgreSQL and Redis, makes the secrets and chooses ports, but starts no replica.
    pub async fn plan(replicas_per_service: usize, test_settings: &[&str]) -> Self {
        let postgres = Postgres::start(None).await;
        let redis = Redis::start().await;
        let secrets = TempDir::new().unwrap();

        let mut settings = shared_state_settings(&postgres, &redis, secrets.path()).await;
        settings.extend(DEFAULT_SETTINGS.map(String::from));

        let mut replicas = BTreeMap::new();
        for service in Self::SERVICES {
            let mut grpc_addresses = Vec::new();
            for number in 0..replicas_per_service {
                let replica = Replica::plan(service);
                grpc_addresses.push(replica.grpc.clone());
                replicas.insert(ReplicaId { service, number }, replica);
            }
            settings.push(format!("{service}.address={}", grpc_addresses.join(",")));
        }

        // The test's settings come last, so that they win.
        settings.extend(test_settings.iter().map(ToString::to_string));

        let cluster = Self {
            replicas,
            settings,
            postgres,
            redis,
            secrets,
        };
        cluster.cli().ok("secrets init --tls");
        cluster
    }

    /// Runs the operator's commands against this mesh.
    pub fn cli(&self) -> Cli {
        Cli::with_settings(&self.settings)
    }

    /// One replica, whose settings a test may change before it starts it.
    pub fn replica(&mut self, service: Party, number: usize) -> &mut Replica {
        let id = ReplicaId { service, number };
        self.replicas.get_mut(&id).unwrap()
    }

    fn get(&self, service: Party, number: usize) -> &Replica {
        &self.replicas[&ReplicaId { service, number }]
    }

    /// Starts a replica's process, without waiting until it is ready.
    pub fn spawn(&mut self, service: Party, number: usize) {
        let mut settings = self.settings.clone();
        settings.extend_from_slice(&self.get(service, number).settings);

        let mut command = Cli::with_settings(&settings).command(&format!("serve {service}"));
        self.replica(service, number).process = Some(Process::spawn(&mut command));
    }

    /// Waits until a replica says that it is ready.
    pub async fn ready(&self, service: Party, number: usize) {
        let replica = self.get(service, number);
        let what = format!("{service} {number} is ready");
        eventually(&what, async || replica.is_ready().await).await;
    }

    /// Starts a replica's process, and waits until it is ready.
    pub async fn launch(&mut self, service: Party, number: usize) {
        self.spawn(service, number);
        self.ready(service, number).await;
    }

    /// Starts all replicas at once, and waits until all are ready.
    ///
    /// The order is an unhelpful one on purpose: no service may count on another being up first.
    pub async fn launch_all(&mut self) {
        let ids: Vec<ReplicaId> = self.replicas.keys().rev().copied().collect();
        for id in &ids {
            self.spawn(id.service, id.number);
        }
        for id in &ids {
            self.ready(id.service, id.number).await;
        }
    }

    /// Ends a running replica with SIGKILL.
    pub fn kill(&mut self, service: Party, number: usize) {
        let process = self.replica(service, number).process.take().unwrap();
        drop(process);
    }

    /// The process of a running replica.
    pub fn process(&mut self, service: Party, number: usize) -> &mut Process {
        self.replica(service, number).process.as_mut().unwrap()
    }

    /// The address of a signaling or turn replica's public port.
    pub fn public(&self, service: Party, number: usize) -> String {
        self.get(service, number).public.clone()
    }

    /// The address of a replica's gRPC port.
    pub fn grpc(&self, service: Party, number: usize) -> String {
        self.get(service, number).grpc.clone()
    }

    /// An endpoint in realm 1 at any address that leads to signaling, such as a load balancer's.
    pub fn endpoint_at(&self, address: &str) -> Endpoint {
        let secret = std::fs::read_to_string(self.secrets.path().join("realm-1")).unwrap();
        Endpoint::new(address, secret.trim())
    }

    /// The endpoints of signaling's replicas 0 and 1, in realm 1.
    pub fn endpoints(&self) -> [Endpoint; 2] {
        [0, 1].map(|number| self.endpoint_at(&self.public(Party::Signaling, number)))
    }

    /// The metrics of one replica.
    pub async fn metrics(&self, service: Party, number: usize) -> Snapshot {
        metrics(&self.get(service, number).ops_url).await
    }

    /// Whether every replica answers its liveness probe.
    pub async fn all_are_live(&self) -> bool {
        let answers = join_all(self.replicas.values().map(Replica::is_live)).await;
        answers.into_iter().all(|is_live| is_live)
    }

    /// A gRPC channel to one replica of `callee`, whose calls carry the credential of `caller`.
    pub fn channel(&self, caller: Party, callee: Party, number: usize) -> Channel {
        let caller = member(caller, self.secrets.path(), &Clock::system());
        let address = &self.get(callee, number).grpc;
        caller.channel(callee, address).unwrap()
    }
}
