//! The mesh that these tests run, and what they observe of it.

use std::{
    fs,
    time::{Duration, Instant},
};

use actrix_client::Connection;
use actrix_rpc::Party::{Ais, Ks, Signaling};
use actrix_tests::{Cluster, Process, Redis, deliver_signal, eventually, finds, repository};

/// The password of every ACL user.
pub(super) const USER_PASSWORD: &str = "acl-hunter2";
/// The beginning of the warning about a fault with Redis.
pub(super) const FAULT_BEGAN: &str = "a fault with Redis has begun";
const FAULT_ENDED: &str = "the fault with Redis has ended";

const SAMPLE_INTERVAL: Duration = Duration::from_millis(50);

/// Plans one ks, one ais and two signaling replicas. The test may change their settings, and then
/// calls [`launch`].
pub(super) async fn plan() -> Cluster {
    let mut cluster = Cluster::plan(2, &[]).await;
    for service in [Ks, Ais] {
        let address = cluster.grpc(service, 0);
        cluster
            .settings
            .push(format!("{service}.address={address}"));
    }
    cluster
}

/// Starts the replicas, and waits until those of signaling know each other.
pub(super) async fn launch(cluster: &mut Cluster) {
    cluster.launch(Ks, 0).await;
    cluster.launch(Ais, 0).await;
    cluster.launch(Signaling, 0).await;
    cluster.launch(Signaling, 1).await;
    wait_until_replicas_seen(cluster, 0, 2).await;
    wait_until_replicas_seen(cluster, 1, 2).await;
}

pub(super) async fn wait_until_replicas_seen(cluster: &Cluster, replica: usize, count: u32) {
    let what = format!("signaling {replica} sees {count} replicas");
    eventually(&what, async || {
        let metrics = cluster.metrics(Signaling, replica).await;
        metrics.sum("signaling_replicas_seen", &[]) == f64::from(count)
    })
    .await;
}

/// The command with which the manual makes this user, with the tests' password in it.
pub(super) fn documented_user(name: &str) -> String {
    let manual = fs::read_to_string(repository().join("docs/redis.md")).unwrap();
    let beginning = format!("ACL SETUSER {name} ");
    let line = manual.lines().find(|line| line.starts_with(&beginning));
    line.unwrap().replace("PASSWORD", USER_PASSWORD)
}

/// Makes the manual's user `mesh`, and has a cluster that is not launched yet log in with it.
pub(super) async fn use_documented_user(cluster: &mut Cluster, database: u32) {
    cluster.redis.run::<()>(&documented_user("mesh")).await;

    let port = cluster.redis.port;
    let url = format!("redis://mesh:{USER_PASSWORD}@127.0.0.1:{port}/{database}");
    cluster.settings.push(format!("cache.url={url}"));
}

/// Starts a replica of `master` with these lines in its configuration, and waits until it follows.
pub(super) async fn start_standby(master: &Redis, config: &str) -> Redis {
    let port = master.port;
    let standby = Redis::start_with(&format!("replicaof 127.0.0.1 {port}\n{config}")).await;
    eventually("the standby has joined", async || {
        let info: String = standby.run("INFO replication").await;
        info.contains("master_link_status:up")
    })
    .await;
    standby
}

/// The lines of a process's log that contain `words`.
pub(super) fn log_lines(process: &Process, words: &str) -> Vec<String> {
    let log = process.log();
    let lines = log.lines().filter(|line| line.contains(words));
    lines.map(String::from).collect()
}

/// Waits until every fault with Redis that the process has warned of has ended.
pub(super) async fn wait_until_faults_end(process: &Process) {
    eventually("the fault has ended", async || {
        log_lines(process, FAULT_BEGAN).len() == log_lines(process, FAULT_ENDED).len()
    })
    .await;
}

/// The warnings that a process logs from a certain moment on.
pub(super) struct NewWarnings {
    earlier_count: usize,
}

impl NewWarnings {
    pub(super) fn of(process: &Process) -> Self {
        Self {
            earlier_count: log_lines(process, "WARN").len(),
        }
    }

    pub(super) fn read(&self, process: &Process) -> Vec<String> {
        log_lines(process, "WARN").split_off(self.earlier_count)
    }

    /// Waits for a warning, and asserts that it is the only one and contains `cause`.
    pub(super) async fn assert_one(&self, process: &Process, cause: &str) {
        eventually(cause, async || !self.read(process).is_empty()).await;

        let warnings = self.read(process);
        assert_eq!(warnings.len(), 1, "{warnings:#?}");
        assert!(warnings[0].contains(cause), "{cause}: {warnings:#?}");
    }
}

/// Runs `assert` again and again for `duration`. A steady state shows only over time.
pub(super) async fn throughout(duration: Duration, mut assert: impl AsyncFnMut()) {
    let end = Instant::now() + duration;
    while Instant::now() < end {
        assert().await;
        tokio::time::sleep(SAMPLE_INTERVAL).await;
    }
}

/// A caller at signaling's replica 0, and a callee at replica 1.
pub(super) struct Pair {
    pub caller: Connection,
    pub callee: Connection,
}

impl Pair {
    pub(super) async fn join(cluster: &Cluster) -> Self {
        let [here, there] = cluster.endpoints();
        Self {
            caller: here.actor("acme:caller:1").await,
            callee: there.callee("acme:callee:1", "acme:caller:1").await,
        }
    }

    /// Waits until the caller finds the callee, and asserts that a signal gets through.
    pub(super) async fn assert_connected(&mut self) {
        eventually("the callee is found", async || {
            finds(&mut self.caller, self.callee.id()).await
        })
        .await;
        deliver_signal(&mut self.caller, &mut self.callee)
            .await
            .unwrap();
    }

    /// Disconnects the callee, and waits until the caller no longer finds it.
    pub(super) async fn assert_departure_is_seen(mut self) {
        let callee_id = self.callee.id().clone();
        drop(self.callee);
        eventually("the callee is gone", async || {
            !finds(&mut self.caller, &callee_id).await
        })
        .await;
    }
}

/// Asserts that one replica learns of an actor that joins the other, and of its leaving.
pub(super) async fn assert_one_mesh(cluster: &Cluster) {
    let mut pair = Pair::join(cluster).await;
    pair.assert_connected().await;
    pair.assert_departure_is_seen().await;
}

/// Waits until `redis` holds a whole hash of each signaling replica, with `actors` listings in all.
pub(super) async fn wait_until_stored(redis: &Redis, actors: usize) {
    eventually("the directory is in Redis", async || {
        let mut leases = 0;
        let mut fields = 0;
        for hash in redis.run::<Vec<String>>("KEYS actrix:v1:listings:*").await {
            leases += redis.run::<usize>(&format!("HEXISTS {hash} lease")).await;
            fields += redis.run::<usize>(&format!("HLEN {hash}")).await;
        }
        leases == 2 && fields == leases + actors
    })
    .await;
}
