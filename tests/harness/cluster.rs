//! Two replicas of each service as separate processes, on PostgreSQL and Redis.

use std::collections::BTreeMap;

use actrix_host::Clock;
use actrix_rpc::{Channel, Party};
use actrix_telemetry::metrics::Snapshot;
use tempfile::TempDir;

use crate::{Cli, Door, Postgres, Process, Redis, dev::member, eventually, free_port, get};

pub struct Replica {
    pub process: Option<Process>,
    pub grpc: String,
    /// The public port of signaling, or of turn.
    pub public: String,
    pub ops_url: String,
    /// Over those that all replicas share.
    pub settings: Vec<String>,
}

pub struct Cluster {
    replicas: BTreeMap<(Party, usize), Replica>,
    pub settings: Vec<String>,
    pub postgres: Postgres,
    pub redis: Redis,
    pub secrets: TempDir,
}

fn local() -> String {
    format!("127.0.0.1:{}", free_port())
}

impl Cluster {
    pub const SERVICES: [Party; 4] = [Party::Ks, Party::Ais, Party::Signaling, Party::Turn];

    pub async fn start(settings: &[&str]) -> Self {
        let mut cluster = Self::plan(2, settings).await;
        cluster.launch_all().await;
        cluster
    }

    /// Starts the servers and chooses the ports, but starts no service yet.
    pub async fn plan(count: usize, settings: &[&str]) -> Self {
        let (postgres, redis, secrets) = (
            Postgres::start(None).await,
            Redis::start("").await,
            TempDir::new().unwrap(),
        );
        let mut shared = vec![
            format!("store.url={}", postgres.database("mesh").await),
            format!("cache.url={}", redis.url()),
            format!("secrets.dir={}", secrets.path().display()),
        ];
        shared.extend(
            [
                "ais.first_realm=on",
                "turn.allowed_peers=127.0.0.1",
                "turn.workers=1",
                "shutdown.deadline=4s",
                "limits.rate=off",
            ]
            .map(String::from),
        );
        let mut replicas = BTreeMap::new();
        for service in Self::SERVICES {
            for number in 0..count {
                let (grpc, public, ops) = (local(), local(), local());
                let mut settings = vec![format!("ops.listen={ops}")];
                match service {
                    Party::Ks | Party::Ais => settings.push(format!("{service}.listen={grpc}")),
                    _ => settings.extend([
                        format!("{service}.listen={public}"),
                        format!("{service}.grpc_listen={grpc}"),
                    ]),
                }
                replicas.insert(
                    (service, number),
                    Replica {
                        process: None,
                        grpc,
                        public,
                        ops_url: format!("http://{ops}"),
                        settings,
                    },
                );
            }
            let addresses: Vec<_> = (0..count)
                .map(|number| replicas[&(service, number)].grpc.clone())
                .collect();
            shared.push(format!("{service}.address={}", addresses.join(",")));
        }
        shared.extend(settings.iter().map(ToString::to_string));
        let cluster = Self {
            replicas,
            settings: shared,
            postgres,
            redis,
            secrets,
        };
        cluster.cli().ok("secrets init --tls");
        cluster
    }

    pub fn cli(&self) -> Cli {
        Cli::with_settings(&self.settings)
    }

    pub fn replica(&mut self, service: Party, number: usize) -> &mut Replica {
        self.replicas.get_mut(&(service, number)).unwrap()
    }

    pub fn spawn(&mut self, service: Party, number: usize) {
        let settings = [
            &self.settings[..],
            &self.replicas[&(service, number)].settings,
        ]
        .concat();
        self.replica(service, number).process = Some(Process::spawn(
            &mut Cli::with_settings(&settings).command(&format!("serve {service}")),
        ));
    }

    pub async fn ready(&self, service: Party, number: usize) {
        let url = format!("{}/readyz", self.replicas[&(service, number)].ops_url);
        eventually(&format!("{service} {number} is ready"), async || {
            get(&url).await.0 == 200
        })
        .await;
    }

    pub async fn launch(&mut self, service: Party, number: usize) {
        self.spawn(service, number);
        self.ready(service, number).await;
    }

    /// All at once, in no helpful order.
    pub async fn launch_all(&mut self) {
        let all: Vec<_> = self.replicas.keys().rev().copied().collect();
        all.iter()
            .for_each(|&(service, number)| self.spawn(service, number));
        for (service, number) in all {
            self.ready(service, number).await;
        }
    }

    pub fn kill(&mut self, service: Party, number: usize) {
        self.replica(service, number).process.take().unwrap();
    }

    pub fn process(&mut self, service: Party, number: usize) -> &mut Process {
        self.replica(service, number).process.as_mut().unwrap()
    }

    pub fn public(&self, service: Party, number: usize) -> String {
        self.replicas[&(service, number)].public.clone()
    }

    pub fn grpc(&self, service: Party, number: usize) -> String {
        self.replicas[&(service, number)].grpc.clone()
    }

    pub fn door_at(&self, address: &str) -> Door {
        Door::new(
            address,
            std::fs::read_to_string(self.secrets.path().join("realm-1"))
                .unwrap()
                .trim(),
        )
    }

    pub fn doors(&self) -> [Door; 2] {
        [0, 1].map(|number| self.door_at(&self.public(Party::Signaling, number)))
    }

    pub async fn metrics(&self, service: Party, number: usize) -> Snapshot {
        crate::metrics(&self.replicas[&(service, number)].ops_url).await
    }

    pub async fn all_are_live(&self) -> bool {
        futures_util::future::join_all(
            self.replicas
                .values()
                .map(async |replica| get(&format!("{}/healthz", replica.ops_url)).await.0),
        )
        .await
        .iter()
        .all(|status| *status == 200)
    }

    pub fn channel(&self, caller: Party, callee: Party, number: usize) -> Channel {
        member(caller, self.secrets.path(), &Clock::system())
            .channel(callee, &self.replicas[&(callee, number)].grpc)
            .unwrap()
    }
}
