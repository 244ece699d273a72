//! The ways in which Redis can fail, and the check that signaling's directory survives each.

use std::time::Duration;

use actrix_tests::{Cluster, Redis, deliver_signal, eventually, finds, free_address, within};

use super::load::Load;

/// How soon after Redis is back the replicas must agree again on who is connected.
pub(super) const HEALING_TIMEOUT: Duration = Duration::from_secs(5);

/// Asserts that actors carry on through an outage of Redis, and that the directory heals after it.
///
/// Between `begin_outage` and `end_outage`, one actor leaves a replica and another joins it. The
/// other replica must then learn of both.
pub(super) async fn assert_directory_heals(
    cluster: &mut Cluster,
    begin_outage: impl AsyncFnOnce(&mut Cluster),
    end_outage: impl AsyncFnOnce(&mut Cluster),
) {
    let [here, there] = cluster.endpoints();
    let mut load = Load::talking(&here, &there).await;
    let leaver = there.callee("acme:leaver:1", "acme:seeker:1").await;
    let leaver_id = leaver.id().clone();
    let mut seeker = here.actor("acme:seeker:1").await;
    assert!(finds(&mut seeker, &leaver_id).await);

    begin_outage(cluster).await;
    drop(leaver);
    let mut newcomer = there.callee("acme:comer:1", "acme:seeker:1").await;
    load.assert_carries_on().await;
    assert!(cluster.all_are_live().await);

    end_outage(cluster).await;
    within(HEALING_TIMEOUT, "the directory is whole", async || {
        finds(&mut seeker, newcomer.id()).await && !finds(&mut seeker, &leaver_id).await
    })
    .await;
    deliver_signal(&mut seeker, &mut newcomer).await.unwrap();
    load.assert_carries_on().await;
}

pub(super) async fn empty_redis(cluster: &mut Cluster) {
    cluster.redis.run::<()>("FLUSHALL").await;
}

pub(super) async fn kill_redis(cluster: &mut Cluster) {
    cluster.redis.process.kill();
}

pub(super) async fn restart_redis(cluster: &mut Cluster) {
    cluster.redis.restart().await;
}

/// Has Redis close all of its connections, and from then on any that is idle for a second.
pub(super) async fn close_redis_connections(cluster: &mut Cluster) {
    cluster.redis.run::<()>("CONFIG SET timeout 1").await;
    cluster.redis.run::<()>("CLIENT KILL TYPE pubsub").await;
    cluster.redis.run::<()>("CLIENT KILL TYPE normal").await;
}

/// Stands for the end of an outage from which the mesh must recover with no help.
pub(super) async fn do_nothing(_cluster: &mut Cluster) {}

/// A standby of a Redis server, and a sentinel that promotes it when that server dies.
pub(super) struct Failover {
    sentinel: Redis,
    standby: Redis,
}

impl Failover {
    /// Starts the standby, waits until it follows `master`, and then starts the sentinel.
    pub(super) async fn start(master: &Redis) -> Self {
        let master_port = master.port;
        let standby = Redis::start_with(&format!("replicaof 127.0.0.1 {master_port}")).await;
        eventually("the standby has joined", async || {
            let info: String = standby.run("INFO replication").await;
            info.contains("master_link_status:up")
        })
        .await;

        let password = Redis::PASSWORD;
        let config = format!(
            "sentinel monitor mesh 127.0.0.1 {master_port} 1\n\
             sentinel auth-pass mesh {password}\n\
             sentinel down-after-milliseconds mesh 1500\n\
             sentinel failover-timeout mesh 5000"
        );
        let sentinel = Redis::start_sentinel(&config).await;

        Self { sentinel, standby }
    }

    /// A value for `cache.url` that names a dead sentinel first, which the mesh must pass over.
    pub(super) fn cache_url(&self) -> String {
        let password = Redis::PASSWORD;
        let dead_sentinel = free_address();
        let live_sentinel = format!("127.0.0.1:{}", self.sentinel.port);
        format!(
            "redis+sentinel://:{password}@{dead_sentinel},{live_sentinel}\
             /mesh?sentinel_password={password}"
        )
    }

    /// Waits until the sentinel names the standby as the master.
    pub(super) async fn wait_for_promotion(&self) {
        eventually("Sentinel has promoted the standby", async || {
            let command = "SENTINEL get-master-addr-by-name mesh";
            let (_host, master_port): (String, u16) = self.sentinel.run(command).await;
            master_port == self.standby.port
        })
        .await;
    }
}
