//! Reading what `status` and `check` answer.

use std::time::Duration;

use actrix_tests::{Cli, Cluster, eventually};
use serde_json::Value;

/// The pause between two runs of `status`, each of which starts a process.
const STATUS_INTERVAL: Duration = Duration::from_millis(300);

/// Starts one replica of each service.
pub(super) async fn small_cluster() -> Cluster {
    let mut cluster = Cluster::plan(1, &[]).await;
    cluster.launch_all().await;
    cluster
}

/// The JSON of `status`, whose exit code must agree with its member `healthy`.
pub(super) fn status(cli: &Cli) -> Value {
    let output = cli.run("status --json");
    let status: Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(status["healthy"], output.code == 0, "{output:#?}");
    status
}

/// Each fault of a status as its service and its dependency, such as `ais database`, sorted.
pub(super) fn faults_in(status: &Value) -> Vec<String> {
    let mut faults = Vec::new();
    for fault in status["faults"].as_array().unwrap() {
        let service = text(fault, "service");
        faults.push(format!("{service} {}", text(fault, "dependency")));
    }
    faults.sort();
    faults
}

/// Waits until `status` shows exactly these faults, and gives that status.
pub(super) async fn wait_for_faults(cli: &Cli, expected: &[&str]) -> Value {
    let mut last = Value::Null;
    eventually(&format!("the faults are {expected:?}"), async || {
        let current = status(cli);
        if last.is_null() || faults_in(&current) != faults_in(&last) {
            eprintln!("the faults are now {}", current["faults"]);
        }
        last = current;

        let is_expected = faults_in(&last) == expected;
        if !is_expected {
            tokio::time::sleep(STATUS_INTERVAL).await;
        }
        is_expected
    })
    .await;

    assert_eq!(last["healthy"], expected.is_empty(), "{last}");
    last
}

/// The fault of `service` with `dependency`.
pub(super) fn fault<'a>(status: &'a Value, service: &str, dependency: &str) -> &'a Value {
    let mut faults = status["faults"].as_array().unwrap().iter();
    faults
        .find(|fault| fault["service"] == service && fault["dependency"] == dependency)
        .unwrap()
}

/// The JSON of `check` with `flags`, whose exit code must agree with its member `ok`.
pub(super) fn check(cli: &Cli, flags: &str) -> Value {
    let output = cli.run(&format!("check --json {flags}"));
    let report: Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(report["ok"], output.code == 0, "{output:#?}");
    report
}

/// The line of a report of `check` that is about the flow of this name.
pub(super) fn flow<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut flows = report["flows"].as_array().unwrap().iter();
    flows.find(|flow| flow["flow"] == name).unwrap()
}

/// A member that must be a string.
#[track_caller]
pub(super) fn text<'a>(object: &'a Value, member: &str) -> &'a str {
    match object[member].as_str() {
        Some(text) => text,
        None => panic!("{member} is no string in {object}"),
    }
}
