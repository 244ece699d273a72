//! One host's clock is wrong. libfaketime moves it.

use std::{fs, path::Path};

use actrix_rpc::Party;
use actrix_tests::{Cli, Cluster, Process, assert_contains, eventually};
use tempfile::TempDir;

use super::answers::{fault, text, wait_for_faults};

/// The dynamic linker puts the architecture's directory in the place of `$LIB`.
const LIBFAKETIME: &str = "/usr/$LIB/faketime/libfaketimeMT.so.1";

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_clock_is_named_before_and_after_it_makes_calls_fail() {
    let mut cluster = Cluster::plan(1, &[]).await;
    for service in [Party::Ks, Party::Ais, Party::Signaling] {
        cluster.spawn(service, 0);
    }
    let directory = TempDir::new().unwrap();
    let offset_file = directory.path().join("offset");
    set_offset(&offset_file, "+0");
    spawn_turn_with_clock(&mut cluster, &offset_file);
    let cli = cluster.cli();
    wait_for_faults(&cli, &[]).await;
    wait_for_gauge(&cluster, "clock", 1.0).await;
    wait_for_gauge(&cluster, "hop:ks", 1.0).await;

    // Calls still work. `status` notices at once, and the replica itself a little later.
    set_offset(&offset_file, "+30s");
    let status = wait_for_faults(&cli, &["turn clock"]).await;
    assert_contains(text(fault(&status, "turn", "clock"), "remedy"), "NTP");
    wait_for_gauge(&cluster, "clock", 0.0).await;

    // Now turn refuses the operator's credential, as ks and ais refuse turn's.
    set_offset(&offset_file, "-10m");
    let status = wait_for_faults(&cli, &["turn clock", "turn readiness"]).await;
    let cause = text(fault(&status, "turn", "clock"), "cause");
    assert_contains(cause, "s behind the other replicas'");
    wait_for_gauge(&cluster, "hop:ks", 0.0).await;
    wait_for_gauge(&cluster, "clock", 0.0).await;

    set_offset(&offset_file, "+0");
    wait_for_faults(&cli, &[]).await;
    let log = cluster.process(Party::Turn, 0).log();
    for words in ["the clock has begun", "the clock has ended"] {
        assert_eq!(log.matches(words).count(), 1, "{log}");
    }
}

/// Steps the clock that follows `file` to an offset from the right time, such as `+2d`.
fn set_offset(file: &Path, offset: &str) {
    let next = file.with_extension("next");
    fs::write(&next, offset).unwrap();
    fs::rename(&next, file).unwrap();
}

fn spawn_turn_with_clock(cluster: &mut Cluster, offset_file: &Path) {
    let mut settings = cluster.settings.clone();
    let replica = cluster.replica(Party::Turn, 0);
    settings.extend_from_slice(&replica.settings);

    let mut command = Cli::with_settings(&settings).command("serve turn");
    command
        .env("LD_PRELOAD", LIBFAKETIME)
        .env("FAKETIME_TIMESTAMP_FILE", offset_file)
        .env("FAKETIME_NO_CACHE", "1")
        .env("DONT_FAKE_MONOTONIC", "1");
    replica.process = Some(Process::spawn(&mut command));
}

/// Waits until turn's gauge for `dependency` has this value.
async fn wait_for_gauge(cluster: &Cluster, dependency: &str, value: f64) {
    eventually(&format!("{dependency} is {value}"), async || {
        let metrics = cluster.metrics(Party::Turn, 0).await;
        metrics.sum("dependency_healthy", &[("dependency", dependency)]) == value
    })
    .await;
}
