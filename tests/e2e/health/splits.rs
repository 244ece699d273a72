//! Two `dev` processes share a database, but their signaling replicas cannot see each other.

use actrix_rpc::Party;
use actrix_tests::{Dev, DevPair, Proxy, Redis, assert_contains, eventually};
use serde_json::Value;

use super::answers::{check, faults_in, flow, status, text, wait_for_faults};

const SEE_EACH_OTHER: &str = "replicas see each other";
const SIGNALS_ACROSS: &str = "signals across replicas";

#[tokio::test(flavor = "multi_thread")]
async fn check_crosses_the_replicas_of_a_whole_mesh_and_fails_when_they_lose_redis() {
    let mut pair = DevPair::start(&["limits.rate=off"]).await;
    let [first, second] = &pair.devs;

    let at_one = check(&first.cli, "--no-rotate");
    assert_eq!(at_one["ok"], true, "{at_one}");
    assert_eq!(flow(&at_one, SEE_EACH_OTHER)["outcome"], "ok");
    assert_eq!(flow(&at_one, SIGNALS_ACROSS)["outcome"], "skipped");

    let balancer = Proxy::to(&[first.address.clone(), second.address.clone()]).await;
    let balanced = format!("--signaling-url ws://{}/signaling/ws", balancer.address);
    for flags in [balanced, other_url(second)] {
        let report = check(&first.cli, &format!("--no-rotate {flags}"));
        assert_eq!(flow(&report, SIGNALS_ACROSS)["outcome"], "ok", "{report}");
    }

    pair.redis.process.kill();
    wait_for_fault(first, "signaling redis").await;
    assert_split(&check(&first.cli, "--no-rotate"), SEE_EACH_OTHER, "Redis");
}

#[tokio::test(flavor = "multi_thread")]
async fn check_names_a_replica_that_cannot_be_reached_or_that_has_another_redis() {
    let mut pair = DevPair::start(&["limits.rate=off"]).await;
    let [first, second] = &mut pair.devs;

    // The second replica listens on 127.0.0.1, and tells the first another address.
    second.settings.push("signaling.advertise=127.0.0.2".into());
    second.restart();
    wait_for_fault(first, "signaling replicas").await;
    let at_one = check(&first.cli, "--no-rotate");
    assert_split(&at_one, SEE_EACH_OTHER, "127.0.0.2");

    let other_redis = Redis::start().await;
    second.settings.pop();
    second
        .settings
        .push(format!("cache.url={}", other_redis.url()));
    second.restart();

    // Neither replica has a sign of the other, so somebody must name both.
    wait_for_faults(&first.cli, &[]).await;
    let mut knows_both = first.cli.clone();
    let addresses = [grpc_address(first), grpc_address(second)].join(",");
    let flag = format!("--set=status.signaling={addresses}");
    knows_both.common_flags.push(flag);

    assert_eq!(faults_in(&status(&knows_both)), ["signaling replicas"; 2]);
    let report = check(&knows_both, &format!("--no-rotate {}", other_url(second)));
    assert_split(&report, SEE_EACH_OTHER, "only 1 of the 2 replicas");
    assert_split(&report, SIGNALS_ACROSS, &second.address);
}

/// The flag that has `check` connect an actor to `dev` too.
fn other_url(dev: &Dev) -> String {
    format!("--other-signaling-url ws://{}/signaling/ws", dev.address)
}

/// The gRPC address of the signaling replica in `dev`.
fn grpc_address(dev: &Dev) -> String {
    let status = status(&dev.cli);
    let mut replicas = status["replicas"].as_array().unwrap().iter();
    let signaling = replicas.find(|replica| replica["service"] == Party::Signaling.name());
    text(signaling.unwrap(), "address").to_owned()
}

async fn wait_for_fault(dev: &Dev, fault: &str) {
    eventually(fault, async || {
        let faults = faults_in(&status(&dev.cli));
        faults.iter().any(|shown| shown == fault)
    })
    .await;
}

/// Asserts that `check` failed at the flow `name`, naming a split and `detail`.
#[track_caller]
fn assert_split(report: &Value, name: &str, detail: &str) {
    let failed = flow(report, name);
    assert_eq!(failed["outcome"], "failed", "{report}");
    assert_eq!(failed["hop"], "signaling → signaling");
    assert_contains(text(failed, "problem"), "the replicas are split");
    assert_contains(text(failed, "problem"), detail);
}
