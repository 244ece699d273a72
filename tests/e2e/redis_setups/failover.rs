//! The mesh follows a failover, with Sentinel or behind one address.

use std::{collections::HashMap, fs, os::unix::fs::symlink};

use actrix_rpc::Party::Signaling;
use actrix_tests::{Redis, eventually, free_address};
use tempfile::TempDir;

use super::mesh::{
    self, NewWarnings, Pair, USER_PASSWORD, assert_one_mesh, documented_user, start_standby,
    wait_until_faults_end, wait_until_stored,
};

#[tokio::test(flavor = "multi_thread")]
async fn sentinel_works_without_dangerous_commands_through_a_switch_and_a_crash() {
    let mut cluster = mesh::plan().await;
    let mut standby = start_standby(&cluster.redis, "").await;
    let user = format!("ACL SETUSER mesh on >{USER_PASSWORD} ~* &* +@all -@dangerous");
    cluster.redis.run::<()>(&user).await;
    standby.run::<()>(&user).await;

    let sentinel = start_sentinel(&cluster.redis).await;
    let dead_sentinel = free_address();
    let port = sentinel.port;
    cluster.settings.push(format!(
        "cache.url=redis+sentinel://mesh:{USER_PASSWORD}@{dead_sentinel},127.0.0.1:{port}/mesh\
         ?sentinel_username=mesh-sentinel&sentinel_password={USER_PASSWORD}"
    ));
    mesh::launch(&mut cluster).await;
    let mut pair = Pair::join(&cluster).await;
    pair.assert_connected().await;

    // In a planned switch the old master stays up, and goes on taking writes for some seconds.
    sentinel.run::<()>("SENTINEL FAILOVER mesh").await;
    eventually("both replicas have moved to the new master", async || {
        count_subscribers(&standby).await == 2
    })
    .await;
    assert_one_mesh(&cluster).await;

    // The old master is made a standby at once, which Sentinel would do after a while.
    let command = format!("REPLICAOF 127.0.0.1 {}", standby.port);
    cluster.redis.run::<()>(&command).await;
    sentinel.run::<()>("SENTINEL REMOVE mesh").await;
    monitor(&sentinel, &standby).await;
    wait_until_faults_end(cluster.process(Signaling, 0)).await;

    let warnings = NewWarnings::of(cluster.process(Signaling, 0));
    standby.process.kill();
    eventually("both replicas have moved back", async || {
        count_subscribers(&cluster.redis).await == 2
    })
    .await;
    assert_one_mesh(&cluster).await;
    wait_until_stored(&cluster.redis, 2).await;
    pair.assert_connected().await;

    let signaling = cluster.process(Signaling, 0);
    wait_until_faults_end(signaling).await;
    warnings.assert_one(signaling, "cannot be reached").await;
}

/// Starts a sentinel that has the manual's user, and watches `master`.
async fn start_sentinel(master: &Redis) -> Redis {
    let sentinel = Redis::start_sentinel("").await;
    sentinel.run::<()>(&documented_user("mesh-sentinel")).await;
    monitor(&sentinel, master).await;
    sentinel
}

/// Has the sentinel watch `master`, and waits until it knows a standby that it could promote.
async fn monitor(sentinel: &Redis, master: &Redis) {
    // A sentinel that finds no standby at first asks again only after ten seconds.
    eventually("the master has a standby", async || {
        let info: String = master.run("INFO replication").await;
        info.contains("state=online")
    })
    .await;

    let port = master.port;
    let password = Redis::PASSWORD;
    sentinel
        .run::<()>(&format!("SENTINEL MONITOR mesh 127.0.0.1 {port} 1"))
        .await;
    let options =
        format!("auth-pass {password} down-after-milliseconds 1500 failover-timeout 5000");
    sentinel
        .run::<()>(&format!("SENTINEL SET mesh {options}"))
        .await;

    eventually("the sentinel knows the standby", async || {
        let standbys: Vec<HashMap<String, String>> = sentinel.run("SENTINEL REPLICAS mesh").await;
        standbys
            .iter()
            .any(|standby| standby["master-link-status"] == "ok")
    })
    .await;
}

/// How many connections to this server follow the directory.
async fn count_subscribers(redis: &Redis) -> u32 {
    let (_channel, count): (String, u32) = redis.run("PUBSUB NUMSUB actrix:v1:directory:0").await;
    count
}

#[tokio::test(flavor = "multi_thread")]
async fn a_master_that_is_demoted_is_left_once_its_address_leads_to_the_new_one() {
    // A link to a Unix socket stands for a host name. Changing it breaks no open connection.
    let sockets = TempDir::new().unwrap();
    let [old_socket, new_socket, link] =
        ["old", "new", "link"].map(|name| sockets.path().join(name));
    let old = Redis::start_with(&format!("unixsocket {}", old_socket.display())).await;
    let new = start_standby(&old, &format!("unixsocket {}", new_socket.display())).await;
    symlink(&old_socket, &link).unwrap();

    let mut cluster = mesh::plan().await;
    let url = format!("redis+unix://{}?pass={}", link.display(), Redis::PASSWORD);
    cluster.settings.push(format!("cache.url={url}"));
    mesh::launch(&mut cluster).await;
    let mut pair = Pair::join(&cluster).await;

    let warnings = NewWarnings::of(cluster.process(Signaling, 0));
    new.run::<()>("REPLICAOF NO ONE").await;
    old.run::<()>(&format!("REPLICAOF 127.0.0.1 {}", new.port))
        .await;
    warnings
        .assert_one(cluster.process(Signaling, 0), "read-only replica")
        .await;

    fs::remove_file(&link).unwrap();
    symlink(&new_socket, &link).unwrap();
    eventually("both replicas have moved to the new master", async || {
        count_subscribers(&new).await == 2
    })
    .await;
    assert_one_mesh(&cluster).await;
    wait_until_stored(&new, 2).await;
    pair.assert_connected().await;

    let signaling = cluster.process(Signaling, 0);
    wait_until_faults_end(signaling).await;
    warnings.assert_one(signaling, "read-only replica").await;
}
