//! Replicas keep seeing each other's actors under every eviction policy, and the directory heals.

use std::time::Duration;

use actrix_rpc::Party::Signaling;
use actrix_tests::{Cluster, Redis, eventually, finds};

use super::mesh::{self, NewWarnings, Pair, assert_one_mesh, wait_until_stored};

const POLICIES: [&str; 8] = [
    "noeviction",
    "allkeys-lru",
    "allkeys-lfu",
    "allkeys-random",
    "volatile-lru",
    "volatile-lfu",
    "volatile-random",
    "volatile-ttl",
];

/// The size of each value that another application stores.
const FILLER_BYTES: u64 = 100_000;
const FILLER_INTERVAL: Duration = Duration::from_millis(20);

#[tokio::test(flavor = "multi_thread")]
async fn the_mesh_stays_one_whatever_redis_evicts() {
    let mut cluster = mesh::plan().await;
    mesh::launch(&mut cluster).await;

    assert_an_evicting_neighbour_causes_one_warning(&mut cluster).await;
    assert_directory_heals_under_every_policy(&cluster).await;
    assert_a_new_replica_learns_of_actors_while_redis_keeps_nothing(&mut cluster).await;
}

async fn assert_directory_heals_under_every_policy(cluster: &Cluster) {
    let redis = &cluster.redis;
    let mut pair = Pair::join(cluster).await;

    for policy in POLICIES {
        // With this limit, Redis evicts all that the policy lets it, and then refuses writes.
        let evicted_before = redis.figure("evicted_keys").await;
        redis
            .run::<()>(&format!("CONFIG SET maxmemory-policy {policy} maxmemory 1"))
            .await;
        assert_one_mesh(cluster).await;
        assert!(finds(&mut pair.caller, pair.callee.id()).await, "{policy}");

        let has_evicted = redis.figure("evicted_keys").await > evicted_before;
        assert_eq!(has_evicted, policy != "noeviction", "{policy}");

        redis.run::<()>("CONFIG SET maxmemory 0").await;
        wait_until_stored(redis, 2).await;
    }
}

async fn assert_a_new_replica_learns_of_actors_while_redis_keeps_nothing(cluster: &mut Cluster) {
    let [here, there] = cluster.endpoints();
    let callee = there.callee("acme:callee:1", "acme:caller:1").await;

    cluster
        .redis
        .run::<()>("CONFIG SET maxmemory-policy allkeys-lru maxmemory 1")
        .await;
    cluster.kill(Signaling, 0);
    cluster.launch(Signaling, 0).await;

    let caller = here.actor("acme:caller:1").await;
    Pair { caller, callee }.assert_connected().await;
}

async fn assert_an_evicting_neighbour_causes_one_warning(cluster: &mut Cluster) {
    let warnings = NewWarnings::of(cluster.process(Signaling, 0));

    // This policy evicts the directory first, because nothing else expires as soon.
    let limit = cluster.redis.figure("used_memory").await + 20 * FILLER_BYTES;
    let command = format!("CONFIG SET maxmemory-policy volatile-ttl maxmemory {limit}");
    cluster.redis.run::<()>(&command).await;

    let observing = async {
        eventually("Redis evicts", async || {
            cluster.redis.figure("evicted_keys").await > 0
        })
        .await;
        for _ in 0..2 {
            let mut pair = Pair::join(cluster).await;
            pair.assert_connected().await;
            wait_for_rewrites(&cluster.redis).await;
            assert!(finds(&mut pair.caller, pair.callee.id()).await);
            pair.assert_departure_is_seen().await;
        }
    };
    tokio::select! {
        () = fill_for_ever(&cluster.redis) => {}
        () = observing => {}
    }

    let signaling = cluster.process(Signaling, 0);
    warnings
        .assert_one(signaling, "keeps losing the mesh's keys")
        .await;
}

/// Stores large values that expire in an hour, as a cache on the same server would.
async fn fill_for_ever(redis: &Redis) {
    let value = "x".repeat(FILLER_BYTES as usize);
    for number in 0_u64.. {
        redis
            .run::<()>(&format!("SET filler:{number} {value} EX 3600"))
            .await;
        tokio::time::sleep(FILLER_INTERVAL).await;
    }
}

/// Waits until hashes have been written anew twice, which shows that they were evicted.
async fn wait_for_rewrites(redis: &Redis) {
    let before = redis.calls("unlink").await;
    eventually("the hashes are written anew", async || {
        redis.calls("unlink").await >= before + 2
    })
    .await;
}
