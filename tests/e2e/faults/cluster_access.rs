//! Ways into a cluster for the fault tests: through proxies, through TURN, and as its operator.

use actrix_client::Identity;
use actrix_rpc::Party::{Ais, Signaling, Turn};
use actrix_tests::{Cli, Cluster, Proxy, Redis, turn};

/// Starts a load balancer in front of both signaling replicas.
pub(super) async fn start_balancer(cluster: &Cluster) -> Proxy {
    let backends = [cluster.public(Signaling, 0), cluster.public(Signaling, 1)];
    Proxy::to(&backends).await
}

/// The proxies through which a cluster's services reach what they depend on. Each can be stalled.
pub(super) struct DependencyProxies {
    pub(super) postgres: Proxy,
    pub(super) redis: Proxy,
    /// One proxy for each replica of ais.
    pub(super) ais: [Proxy; 2],
}

impl DependencyProxies {
    /// Starts the proxies, and points a cluster that has not been launched yet at them.
    pub(super) async fn install(cluster: &mut Cluster) -> Self {
        let postgres = Proxy::to(&[format!("127.0.0.1:{}", cluster.postgres.port)]).await;
        let redis = Proxy::to(&[format!("127.0.0.1:{}", cluster.redis.port)]).await;
        let ais = [
            Proxy::to(&[cluster.grpc(Ais, 0)]).await,
            Proxy::to(&[cluster.grpc(Ais, 1)]).await,
        ];

        let store_url = format!("postgres://mesh:pg-hunter2@{}/mesh", postgres.address);
        cluster.settings.extend([
            format!("store.url={store_url}"),
            format!("cache.url=redis://:{}@{}", Redis::PASSWORD, redis.address),
            format!("ais.address={},{}", ais[0].address, ais[1].address),
        ]);

        Self {
            postgres,
            redis,
            ais,
        }
    }
}

/// Starts a proxy to each signaling replica's gRPC port, on the same port of 127.0.0.2.
///
/// If the replicas advertise that address, the streams between them run through these proxies.
pub(super) async fn start_replica_stream_proxies(cluster: &Cluster) -> Vec<Proxy> {
    let mut proxies = Vec::new();
    for number in 0..2 {
        let real_address = cluster.grpc(Signaling, number);
        let advertised_address = real_address.replace("127.0.0.1", "127.0.0.2");
        proxies.push(Proxy::on(&advertised_address, &[real_address]).await);
    }
    proxies
}

/// Gets an allocation from one turn replica, and does not release it.
pub(super) fn allocate_at_turn(cluster: &Cluster, replica: usize, identity: &Identity) {
    let server = cluster.public(Turn, replica).parse().unwrap();
    let mut client = turn::Client::udp(server, identity);
    client.allocate().unwrap();
}

/// How many actors one signaling replica has in its directory.
pub(super) fn count_listed_actors(cluster: &Cluster, replica: usize) -> u64 {
    let secrets_dir = cluster.secrets.path().display();
    let cli = Cli::with_settings(&[format!("secrets.dir={secrets_dir}")]);

    let address = cluster.grpc(Signaling, replica);
    let page = cli.json(&format!("actor list --set signaling.address={address}"));
    page["total"].as_u64().unwrap()
}
