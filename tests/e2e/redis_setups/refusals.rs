//! A Redis that answers but refuses gives one warning that names the cause, and a steady state.

use std::time::Duration;

use actrix_rpc::Party::{Ais, Signaling};
use actrix_tests::{Cluster, Dev, Redis, assert_contains, eventually, free_port};

use super::mesh::{
    self, FAULT_BEGAN, NewWarnings, Pair, assert_one_mesh, log_lines, throughout,
    use_documented_user, wait_until_faults_end, wait_until_stored,
};

/// This is longer than a refusal counts, so a fault that is not kept up would end within it.
const STEADY_PERIOD: Duration = Duration::from_secs(6);
/// ks and ais have one connection each, and each of the two signaling replicas has two.
const CONNECTIONS: u64 = 6;

/// One way in which Redis refuses.
struct Refusal {
    begin: String,
    end: &'static str,
    /// Words of the warning.
    cause: &'static str,
    /// Whether replicas still see each other's actors come and go.
    stays_one_mesh: bool,
    /// How many connections the mesh may open in [`STEADY_PERIOD`].
    max_new_connections: u64,
}

#[tokio::test(flavor = "multi_thread")]
async fn each_refusal_is_one_warning_and_a_steady_state() {
    let mut cluster = mesh::plan().await;
    use_documented_user(&mut cluster, 0).await;
    mesh::launch(&mut cluster).await;
    let mut pair = Pair::join(&cluster).await;

    let refusals = [
        Refusal {
            begin: "CONFIG SET maxmemory 1".to_owned(),
            end: "CONFIG SET maxmemory 0",
            cause: "its memory is full",
            stays_one_mesh: true,
            max_new_connections: 0,
        },
        // Each connection looks for a master after 0, 1, 3 and 7 seconds.
        Refusal {
            begin: format!("REPLICAOF 127.0.0.1 {}", free_port()),
            end: "REPLICAOF NO ONE",
            cause: "it is a read-only replica",
            stays_one_mesh: true,
            max_new_connections: 4 * CONNECTIONS,
        },
        // Redis closes the two subscribed connections. Each signaling replica's other connection
        // works throughout, which must not end the fault.
        Refusal {
            begin: "ACL SETUSER mesh resetchannels".to_owned(),
            end: "ACL SETUSER mesh &actrix:v1:*",
            cause: "channel",
            stays_one_mesh: false,
            max_new_connections: 2,
        },
    ];
    for refusal in refusals {
        assert_steady_under(&mut cluster, &refusal).await;

        cluster.redis.run::<()>(refusal.end).await;
        wait_until_stored(&cluster.redis, 2).await;
        pair.assert_connected().await;
        wait_until_faults_end(cluster.process(Signaling, 0)).await;
        wait_until_faults_end(cluster.process(Ais, 0)).await;
    }

    // ais uses no channel, so it has had only the first two faults.
    let ais_warnings = log_lines(cluster.process(Ais, 0), "Redis refuses");
    assert_eq!(ais_warnings.len(), 2, "{ais_warnings:#?}");
}

async fn assert_steady_under(cluster: &mut Cluster, refusal: &Refusal) {
    let warnings = NewWarnings::of(cluster.process(Signaling, 0));
    let ended_before = log_lines(cluster.process(Signaling, 0), "has ended");
    cluster.redis.run::<()>(&refusal.begin).await;
    warnings
        .assert_one(cluster.process(Signaling, 0), refusal.cause)
        .await;

    let connections_before = cluster.redis.figure("total_connections_received").await;
    throughout(STEADY_PERIOD, async || {
        let metrics = cluster.metrics(Signaling, 0).await;
        assert_eq!(metrics.sum("redis_connected", &[]), 2.0);
        assert_eq!(metrics.sum("signaling_replicas_seen", &[]), 2.0);
    })
    .await;
    let connections_after = cluster.redis.figure("total_connections_received").await;

    // Reading the figure takes a connection too.
    let opened = connections_after - connections_before - 1;
    assert!(
        opened <= refusal.max_new_connections,
        "{}: {opened}",
        refusal.cause
    );

    if refusal.stays_one_mesh {
        assert_one_mesh(cluster).await;
    }
    let signaling = cluster.process(Signaling, 0);
    warnings.assert_one(signaling, refusal.cause).await;
    assert_eq!(log_lines(signaling, "has ended"), ended_before);
}

#[tokio::test(flavor = "multi_thread")]
async fn cluster_mode_is_named_as_unsupported_even_if_no_command_fails() {
    let redis = Redis::start_with(&format!(
        "cluster-enabled yes\ncluster-port {}",
        free_port()
    ))
    .await;
    redis.run::<()>("CLUSTER ADDSLOTSRANGE 0 16383").await;
    eventually("the shard is up", async || {
        let info: String = redis.run("CLUSTER INFO").await;
        info.contains("cluster_state:ok")
    })
    .await;

    let dev = Dev::start(&[&format!("cache.url={}", redis.url())]);
    assert_each_service_names_cluster_mode(&dev);

    // With most slots elsewhere, most commands are refused.
    redis.run::<()>("CLUSTER DELSLOTSRANGE 1 16383").await;
    throughout(Duration::from_secs(2), async || {
        assert_eq!(dev.metrics().await.sum("redis_connected", &[]), 5.0);
    })
    .await;
    assert_each_service_names_cluster_mode(&dev);
}

fn assert_each_service_names_cluster_mode(dev: &Dev) {
    let warnings = log_lines(&dev.process, FAULT_BEGAN);
    assert_eq!(warnings.len(), 4, "{warnings:#?}");
    for warning in warnings {
        assert_contains(warning, "cluster mode, which is not supported");
    }
}
