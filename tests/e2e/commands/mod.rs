//! Tests the command line's contract: what each command does, prints and tells an operator.

mod dev_run;

use std::{
    fmt::Display,
    fs,
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use actrix_client::Connection;
use actrix_rpc::Party;
use actrix_tests::{
    Cli, Cluster, Dev, Output, Process, assert_contains, built, candidate, eventually,
    free_address, next_event, ping,
};
use serde_json::Value;

use self::dev_run::DevRun;

#[tokio::test(flavor = "multi_thread")]
async fn dev_prints_one_line_and_keeps_its_realm_and_its_secrets_private() {
    let parent_dir = tempfile::tempdir().unwrap();
    let data_dir = parent_dir.path().join("new");
    let cli = Cli::new([format!("--data-dir={}", data_dir.display())]);
    cli.fails("realm list", "no `dev` has run");

    let mut realm_secrets = Vec::new();
    for host in ["127.0.0.1", "[::1]"] {
        let mut run = DevRun::start(&cli, host);
        run.assert_announces_the_promised_members();
        run.assert_uses_no_default_port();

        let report = cli.json("check");
        let flows = report["flows"].as_array().unwrap();
        let passed = flows.iter().filter(|flow| flow["outcome"] == "ok");
        assert_eq!(passed.count(), 19);

        let later_output = run.terminate().await;
        assert_eq!(later_output, "");
        realm_secrets.push(run.announced["realm_secret"].clone());
    }
    assert_eq!(realm_secrets[0], realm_secrets[1]);
    cli.fails("realm list", "is it running?");

    // Apart from the lock file, nothing may give the group or others any permission.
    let mut find_exposed = Command::new("find");
    find_exposed
        .arg(&data_dir)
        .args(["-perm", "/077", "!", "-name", "lock"]);
    assert_eq!(Cli::output(&mut find_exposed).stdout, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_port_in_use_or_an_address_that_is_not_ours_is_named() {
    let dev = Dev::start(&[]);
    let second_mesh = Cli::new([format!("--data-dir={}", dev.path("other").display())]);

    let signaling_address = &dev.address;
    second_mesh.fails(
        &format!("dev --listen {signaling_address}"),
        &format!("cannot listen on {signaling_address} (signaling.listen)"),
    );

    let turn_address = dev.turn();
    second_mesh.fails(
        &format!("dev --listen 127.0.0.1:0 --turn-listen {turn_address}"),
        &format!("cannot listen on {turn_address} (turn.listen)"),
    );

    // This address is reserved for documentation, so no interface should have it.
    second_mesh.fails(
        "dev --listen 127.0.0.1:0 --turn-listen 192.0.2.1:3478",
        "cannot listen on 192.0.2.1:3478 (turn.listen)",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn check_passes_against_separate_services_and_names_the_hop_that_broke() {
    let mut cluster = Cluster::plan(1, &[]).await;
    cluster.launch_all().await;
    let cli = cluster.cli();
    let check = format!(
        "check --signaling-url ws://{}/signaling/ws --turn-url turn:{}",
        cluster.public(Party::Signaling, 0),
        cluster.public(Party::Turn, 0)
    );
    assert_eq!(cli.json(&check)["ok"], true);
    assert_eq!(cli.json("status")["healthy"], true);

    // No service comes back, so each flow below is one that the earlier losses left working.
    cluster.kill(Party::Ks, 0);
    assert_flow_failed_at(&cli.run(&check), "key rotation", "ais → ks");

    cluster.kill(Party::Turn, 0);
    assert_flow_failed_at(&cli.run(&check), "signed TURN", "actor → turn");

    cluster.kill(Party::Ais, 0);
    assert_flow_failed_at(&cli.run(&check), "sealed registration", "signaling → ais");

    cluster.kill(Party::Signaling, 0);
    assert_flow_failed_at(&cli.run(&check), "signed registration", "actor → signaling");

    assert_eq!(cli.run("status").code, 1);
}

/// Asserts that a run of `check` failed, and that its line about `flow` blames `hop`.
#[track_caller]
fn assert_flow_failed_at(check: &Output, flow: &str, hop: &str) {
    let mut lines = check.stdout.lines();
    let line = lines.find(|line| line.contains(flow)).unwrap();

    assert_eq!(check.code, 1, "{check:#?}");
    assert!(line.starts_with("FAILED"), "{check:#?}");
    assert!(line.contains(&format!("at {hop}: ")), "{check:#?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_realm_is_recreated_with_its_id_and_secret_and_every_action_is_audited() {
    let dev = Dev::start(&[]);

    // The byte order mark and the line end are no part of the secret.
    let secret_file = dev.path("old-secret");
    fs::write(&secret_file, "\u{feff}rs_from the old server\r\n").unwrap();
    let create = format!(
        "realm create legacy --id 1001 --secret-file {}",
        secret_file.display()
    );
    dev.cli.ok(&create);
    let legacy_realm = dev.in_realm(1001, "rs_from the old server");
    legacy_realm.actor("acme:a:1").await;

    // These fail, so the audit log below must not list them.
    dev.cli.fails(&create, "realm 1001 already exists");
    dev.cli.fails("realm suspend 5", "realm list");
    dev.cli.fails("realm create x --root did:key:z6", "root");

    let update = "realm update 1001 --default-acl allow --expires 2040-01-01T00:00:00Z";
    assert_eq!(dev.cli.json(update)["expires_at"], 2_208_988_800u64);

    // Both `check` and `dev.json` must follow a rotation of the first realm's secret.
    let rotate = "realm rotate-secret 1 --overlap 0s --operator night-shift";
    let rotated = dev.cli.json(rotate);
    let new_secret = rotated["realm_secret"].as_str().unwrap();
    dev.cli.ok("check --no-rotate");
    eventually("dev.json has the new secret", async || {
        let description = fs::read_to_string(dev.path("dev.json")).unwrap();
        description.contains(new_secret)
    })
    .await;

    assert_eq!(
        audit_log(&dev),
        [
            "night-shift (operator) rotate realm secret",
            "test run (operator) update realm",
            "test run (operator) create realm",
            "first start create realm"
        ]
    );
}

/// The operator and the action of each entry in the audit log, newest first.
fn audit_log(dev: &Dev) -> Vec<String> {
    let entries = dev.cli.json("audit");

    let mut lines = Vec::new();
    for entry in entries.as_array().unwrap() {
        let operator = entry["operator"].as_str().unwrap();
        let action = entry["action"].as_str().unwrap();
        lines.push(format!("{operator} {action}"));
    }
    lines
}

#[tokio::test(flavor = "multi_thread")]
async fn a_destructive_command_asks_first_on_a_terminal() {
    let dev = Dev::start(&[]);

    assert_contains(suspend_on_a_terminal(&dev, "n"), "Suspend realm 1?");
    assert_eq!(dev.cli.json("realm list")[0]["status"], "normal");

    assert_contains(suspend_on_a_terminal(&dev, "y"), "Suspend realm 1?");
    assert_eq!(dev.cli.json("realm list")[0]["status"], "suspended");
}

/// Runs `realm suspend 1` on a pseudo-terminal, types `answer`, and gives what the terminal showed.
fn suspend_on_a_terminal(dev: &Dev, answer: &str) -> String {
    let program = &dev.cli.program[0];
    let data_dir_flag = &dev.cli.common_flags[0];
    let suspend = format!("{program} realm suspend 1 {data_dir_flag}");

    // `script` gives the command a terminal, and passes its own input on to it.
    let pipeline = format!("echo {answer} | script -qec '{suspend}' /dev/null");
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(pipeline);
    Cli::output(&mut shell).stdout
}

#[tokio::test(flavor = "multi_thread")]
async fn explain_says_what_decides_and_tap_shows_events_without_payloads() {
    let dev = Dev::start(&[]);
    let mut caller = dev.actor("acme:caller:1").await;
    let callee = dev.callee("acme:callee:1", "acme:caller:1").await;
    let sealed = dev.actor("acme+a").await;
    let callee_id = callee.id().clone();

    let allowed = explain(&dev, "acme:caller:1", &callee_id);
    assert_eq!(allowed["reachable"], true);
    assert_eq!(
        allowed["acl"],
        "the callee's rule \"allow acme:caller:1 from realm 1\" matches"
    );
    let credential = allowed["callee"]["credential"].to_string();
    assert_contains(credential, "under key 1 (active)");

    let reversed = explain(&dev, &callee_id, caller.id());
    assert_contains(reversed["verdict"].to_string(), "has no ACL");

    let across_generations = explain(&dev, sealed.id(), &callee_id);
    assert_contains(across_generations["verdict"].to_string(), "generations");

    dev.cli.fails(
        "explain acme:nobody:1 acme+a",
        "no instance of acme:nobody:1",
    );

    let mut tap = start_tap(&dev, "acme:callee:1").await;
    tap_follows_the_callee_until_it_leaves(&mut tap, &mut caller, callee).await;

    // The callee's ACL is still known after it has left.
    let absent = explain(&dev, caller.id(), &callee_id);
    assert_eq!(absent["verdict"], "callee: not connected");
    assert_eq!(absent["acl"], allowed["acl"]);
}

/// Asks why a caller can or cannot reach a callee. Each is an actor's id or its type.
#[track_caller]
fn explain(dev: &Dev, caller: impl Display, callee: impl Display) -> Value {
    dev.cli.json(&format!("explain {caller} {callee}"))
}

/// Starts `tap --json` for one actor type, and waits until it is watching.
async fn start_tap(dev: &Dev, actor_type: &str) -> Process {
    let mut command = dev.cli.command(&format!("tap {actor_type} --json"));
    command.stdout(Stdio::piped());

    let tap = Process::spawn(&mut command);
    eventually("the tap is open", async || tap.log().contains("Watching")).await;
    tap
}

/// Has the callee receive a signal, ping and disconnect, and checks the events that `tap` prints.
async fn tap_follows_the_callee_until_it_leaves(
    tap: &mut Process,
    caller: &mut Connection,
    mut callee: Connection,
) {
    let signal = candidate("private");
    caller.relay(callee.id(), &signal).await.unwrap();
    next_event(&mut callee).await.unwrap();
    ping(&mut callee).await.unwrap();
    drop(callee);

    let stdout = BufReader::new(tap.child.stdout.take().unwrap());
    let lines: Vec<String> = stdout.lines().take(4).map(Result::unwrap).collect();
    let mut events = Vec::new();
    for line in &lines {
        let record: Value = serde_json::from_str(line).unwrap();
        events.push(record["event"].clone());
    }

    assert_eq!(events, ["relay", "ping", "closed", "unlisted"], "{lines:?}");
    assert!(!lines.concat().contains("private"), "{lines:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn actors_are_searched_and_paged_and_the_other_commands_run() {
    let dev = Dev::start(&["limits.rate=off"]);
    let first_match = dev.actor("acme:Echo:1").await;
    let _no_match = dev.actor("acme:other:1").await;
    let second_match = dev.actor("acme+echo").await;

    // The search ignores case, and the total counts the matches on all pages.
    let second_page = format!("actor list ECHO --limit 1 --after {}", first_match.id());
    let page = dev.cli.json(&second_page);
    assert_eq!(page["total"], 2);
    assert_eq!(page["actors"][0]["actor_id"], second_match.id().to_string());

    let figures = dev.cli.json("bench --actors 5 --pairs 2 --duration 1ms");
    let rows = figures.as_array().unwrap();
    let rates = rows.iter().filter_map(|row| row["per_second"].as_u64());
    let positive_rates = rates.filter(|rate| *rate > 0);
    assert_eq!(positive_rates.count(), 6, "{figures}");

    assert_contains(dev.cli.ok("completions bash"), "rotate-secret");

    let link = dev.cli.ok("console-link");
    assert_contains(link, &format!("/#token={}", dev.secret_file("console")));

    let mut example = Command::new(built("examples/two_actors"));
    example.arg(dev.path(""));
    let output = Cli::output(&mut example);
    assert_contains(output.stdout, "caller heard \"an answer\" from echo");
}

#[tokio::test(flavor = "multi_thread")]
async fn bench_keeps_its_actors_alive_for_longer_than_a_credential() {
    // The duration is that of each measurement, so the whole run outlasts the first credentials.
    let dev = Dev::start(&["credential.ttl=4s", "signaling.heartbeat=1s"]);
    dev.cli.ok("bench --actors 2 --pairs 1 --duration 2s");
}

#[tokio::test(flavor = "multi_thread")]
async fn status_also_sees_the_replicas_that_calls_do_not_go_to() {
    let dev = Dev::start(&[]);
    let live_replica = dev.announced_text("/grpc/ais");
    let dead_replica = free_address();
    let both_replicas = format!("--set status.ais={live_replica},{dead_replica}");

    let status = dev.cli.run(&format!("status {both_replicas}"));
    assert_eq!(status.code, 1, "{status:#?}");
    assert!(status.stdout.contains("unreachable"), "{status:#?}");

    // Only `status` reads that setting, so the dead replica does not disturb `check`.
    dev.cli.ok(&format!("check {both_replicas}"));
}
