//! The manual's ACL user has every right that the mesh needs, and no other.

use actrix_rpc::Party::Signaling;
use actrix_tests::{Dev, Redis, assert_contains, eventually};
use redis::Value;

use super::mesh::{
    self, FAULT_BEGAN, Pair, assert_one_mesh, documented_user, log_lines, use_documented_user,
};

#[tokio::test(flavor = "multi_thread")]
async fn the_documented_rights_are_enough_and_each_is_used() {
    let mut cluster = mesh::plan().await;
    use_documented_user(&mut cluster, 1).await;
    cluster.redis.run::<()>("CONFIG RESETSTAT").await;
    mesh::launch(&mut cluster).await;

    assert_one_mesh(&cluster).await;
    let mut pair = Pair::join(&cluster).await;
    cluster.redis.run::<()>("FLUSHALL").await;
    pair.assert_connected().await;
    eventually("the listings are written anew", async || {
        let statistics: String = cluster.redis.run("INFO commandstats").await;
        statistics.contains("cmdstat_hmset:")
    })
    .await;
    drop(pair);
    cluster.process(Signaling, 1).terminate().await;

    let refused: Vec<Value> = cluster.redis.run("ACL LOG").await;
    assert_eq!(refused, []);

    let statistics: String = cluster.redis.run("INFO commandstats").await;
    let rule = documented_user("mesh");
    for command in rule.split(' ').filter_map(|word| word.strip_prefix('+')) {
        assert_contains(&statistics, &format!("cmdstat_{command}:"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_password_is_named_and_not_repeated() {
    let redis = Redis::start().await;
    let dev = Dev::start(&[&format!(
        "cache.url=redis://:wrong-hunter2@127.0.0.1:{}",
        redis.port
    )]);

    // Each of ks, ais, signaling and turn warns once.
    let warnings = log_lines(&dev.process, FAULT_BEGAN);
    assert_eq!(warnings.len(), 4, "{warnings:#?}");
    for warning in warnings {
        assert_contains(warning, "the user name or the password");
    }
    assert!(!dev.process.log().contains("hunter2"));
}
