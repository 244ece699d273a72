//! A callee goes away or refuses the key, while no actor is doing anything.

use std::fs;

use actrix_rpc::Party;
use actrix_tests::{Cluster, assert_contains};
use rustix::process::Signal;
use tempfile::TempDir;

use super::answers::{check, fault, text, wait_for_faults};
use crate::support::files::copy_recursively;

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_hop_fails_when_its_key_is_refused_or_its_last_replica_goes() {
    let mut cluster = Cluster::plan(1, &[]).await;
    let turn_directory = TempDir::new().unwrap();
    let turn_secrets = turn_directory.path().join("secrets");
    copy_recursively(cluster.secrets.path(), &turn_secrets);
    let setting = format!("secrets.dir={}", turn_secrets.display());
    cluster.replica(Party::Turn, 0).settings.push(setting);
    cluster.launch_all().await;
    let cli = cluster.cli();
    wait_for_faults(&cli, &[]).await;

    // The watch that turn has open was authenticated with the right key.
    let key_file = turn_secrets.join("hop-turn-ais");
    let right_key = fs::read(&key_file).unwrap();
    fs::write(&key_file, "another-key-that-ais-has-never-been-given-0123").unwrap();
    let status = wait_for_faults(&cli, &["turn hop:ais"]).await;
    let refused = fault(&status, "turn", "hop:ais");
    assert_contains(text(refused, "cause"), "this hop's key");
    assert_contains(text(refused, "effect"), "revocations");
    fs::write(&key_file, right_key).unwrap();
    wait_for_faults(&cli, &[]).await;

    cluster.kill(Party::Ks, 0);
    let without_ks = [
        "ais hop:ks",
        "ks readiness",
        "signaling hop:ks",
        "turn hop:ks",
    ];
    let status = wait_for_faults(&cli, &without_ks).await;
    let cause = text(fault(&status, "ais", "hop:ks"), "cause");
    assert_contains(cause, &cluster.grpc(Party::Ks, 0));

    cluster.launch(Party::Ks, 0).await;
    wait_for_faults(&cli, &[]).await;
    let log = cluster.process(Party::Signaling, 0).log();
    for words in ["the hop to ks has begun", "the hop to ks has ended"] {
        assert_eq!(log.matches(words).count(), 1, "{log}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_ready_replica_of_each_service_is_enough_for_the_hops_and_for_check() {
    let mut cluster = Cluster::start(&[]).await;
    for service in [Party::Ais, Party::Signaling, Party::Turn] {
        cluster.kill(service, 1);
    }
    cluster.process(Party::Ks, 1).signal(Signal::STOP);
    let cli = cluster.cli();

    // Each command waits 5 s for the silent replica, so the hops have had time to be judged.
    let url = format!("ws://{}/signaling/ws", cluster.public(Party::Signaling, 0));
    let report = check(&cli, &format!("--signaling-url {url}"));
    assert_eq!(report["ok"], true, "{report}");

    let lost = [
        "ais readiness",
        "ks readiness",
        "signaling readiness",
        "turn readiness",
    ];
    wait_for_faults(&cli, &lost).await;
}
