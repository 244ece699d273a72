//! The command line's contract, and what operators are told.

use std::{
    io::{BufRead, BufReader, Read},
    process::{Command, Stdio},
};

use actrix_rpc::Party;
use actrix_tests::*;
use serde_json::{Value, json};

#[tokio::test(flavor = "multi_thread")]
async fn dev_prints_one_line_and_keeps_its_realm_and_its_secrets_private() {
    let directory = tempfile::tempdir().unwrap();
    let (cli, mut secrets) = (
        Cli::new([format!("--data-dir={}/new", directory.path().display())]),
        Vec::new(),
    );
    cli.fails("realm list", "no `dev` has run");
    for host in ["127.0.0.1", "[::1]"] {
        let mut process = Process::spawn(
            cli.command(&format!("dev --listen {host}:0 --json"))
                .stdout(Stdio::piped()),
        );
        let (mut stdout, mut line) = (
            BufReader::new(process.child.stdout.take().unwrap()),
            String::new(),
        );
        stdout.read_line(&mut line).unwrap();
        let announced: Value = serde_json::from_str(&line).unwrap();
        let names = |value: &Value| {
            value
                .as_object()
                .unwrap()
                .keys()
                .cloned()
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!(
            [names(&announced), names(&announced["grpc"])],
            [
                "signaling_url ais_url turn_url ops_url grpc realm_id realm_secret",
                "ks ais signaling"
            ]
        );
        let defaults = [
            ("/ais_url", ":8080"),
            ("/turn_url", ":3478\""),
            ("/ops_url", ":9090"),
            ("/grpc/ks", ":50051"),
        ];
        assert!(
            defaults.iter().all(|(at, port)| !announced
                .pointer(at)
                .unwrap()
                .to_string()
                .contains(port)),
            "{line}"
        );
        assert_eq!(
            cli.json("check")["flows"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|flow| flow["outcome"] == "ok")
                .count(),
            19
        );
        process.terminate().await;
        assert_eq!(stdout.read_to_string(&mut line).unwrap(), 0);
        secrets.push(announced["realm_secret"].clone());
    }
    assert_eq!(secrets[0], secrets[1]);
    cli.fails("realm list", "is it running?");
    assert_eq!(
        Cli::output(
            Command::new("find")
                .arg(directory.path().join("new"))
                .args(["-perm", "/077", "!", "-name", "lock"])
        )
        .stdout,
        ""
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_port_in_use_or_an_address_that_is_not_ours_is_named() {
    let dev = Dev::start(&[]);
    let other = Cli::new([format!("--data-dir={}", dev.path("other").display())]);
    other.fails(
        &format!("dev --listen {}", dev.address),
        &format!("cannot listen on {} (signaling.listen)", dev.address),
    );
    other.fails(
        &format!("dev --listen 127.0.0.1:0 --turn-listen {}", dev.turn()),
        &format!("cannot listen on {} (turn.listen)", dev.turn()),
    );
    other.fails(
        "dev --listen 127.0.0.1:0 --turn-listen 192.0.2.1:3478",
        "cannot listen on 192.0.2.1:3478 (turn.listen)",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn check_passes_against_separate_services_and_names_the_hop_that_broke() {
    let mut cluster = Cluster::plan(1, &[]).await;
    cluster.launch_all().await;
    let check = format!(
        "check --signaling-url ws://{}/signaling/ws --turn-url turn:{}",
        cluster.public(Party::Signaling, 0),
        cluster.public(Party::Turn, 0)
    );
    assert_eq!(
        (
            cluster.cli().json(&check)["ok"].clone(),
            cluster.cli().json("status")["healthy"].clone()
        ),
        (json!(true), json!(true))
    );
    for (service, flow, hop) in [
        (Party::Ks, "key rotation", "ais → ks"),
        (Party::Turn, "signed TURN", "actor → turn"),
        (Party::Ais, "sealed registration", "signaling → ais"),
        (Party::Signaling, "signed registration", "actor → signaling"),
    ] {
        cluster.kill(service, 0);
        let output = cluster.cli().run(&check);
        let line = output
            .stdout
            .lines()
            .find(|line| line.contains(flow))
            .unwrap();
        assert!(
            output.code == 1 && line.starts_with("FAILED") && line.contains(&format!("at {hop}: ")),
            "{output:#?}"
        );
    }
    assert_eq!(cluster.cli().run("status").code, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_realm_is_recreated_with_its_id_and_secret_and_every_action_is_audited() {
    let dev = Dev::start(&[]);
    std::fs::write(dev.path("old-secret"), "\u{feff}rs_from the old server\r\n").unwrap();
    let create = format!(
        "realm create legacy --id 1001 --secret-file {}",
        dev.path("old-secret").display()
    );
    dev.cli.ok(&create);
    dev.in_realm(1001, "rs_from the old server")
        .actor("acme:a:1")
        .await;
    dev.cli.fails(&create, "realm 1001 already exists");
    dev.cli.fails("realm suspend 5", "realm list");
    dev.cli.fails("realm create x --root did:key:z6", "root");
    assert_eq!(
        dev.cli
            .json("realm update 1001 --default-acl allow --expires 2040-01-01T00:00:00Z")["expires_at"],
        2_208_988_800u64
    );
    let rotated = dev
        .cli
        .json("realm rotate-secret 1 --overlap 0s --operator night-shift");
    dev.cli.ok("check --no-rotate");
    eventually("dev.json has the new secret", async || {
        std::fs::read_to_string(dev.path("dev.json"))
            .unwrap()
            .contains(rotated["realm_secret"].as_str().unwrap())
    })
    .await;
    let log: Vec<_> = dev
        .cli
        .json("audit")
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| format!("{} {}", entry["operator"], entry["action"]).replace('"', ""))
        .collect();
    assert_eq!(
        log,
        [
            "night-shift (operator) rotate realm secret",
            "test run (operator) update realm",
            "test run (operator) create realm",
            "first start create realm"
        ]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_destructive_command_asks_first_on_a_terminal() {
    let dev = Dev::start(&[]);
    for (answer, status) in [("n", "normal"), ("y", "suspended")] {
        let command = format!("{} realm suspend 1 {}", dev.cli.before[0], dev.cli.after[0]);
        let output = Cli::output(Command::new("sh").args([
            "-c",
            &format!("echo {answer} | script -qec '{command}' /dev/null"),
        ]));
        assert_contains(output.stdout, "Suspend realm 1?");
        assert_eq!(dev.cli.json("realm list")[0]["status"], status);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn explain_says_what_decides_and_tap_shows_events_without_payloads() {
    let dev = Dev::start(&[]);
    let (mut caller, mut callee, sealed) = (
        dev.actor("acme:caller:1").await,
        dev.callee("acme:callee:1", "acme:caller:1").await,
        dev.actor("acme+a").await,
    );
    let explain = |a: &dyn std::fmt::Display, b: &dyn std::fmt::Display| {
        dev.cli.json(&format!("explain {a} {b}"))
    };
    let allowed = explain(&"acme:caller:1", callee.id());
    assert_eq!(
        (&allowed["reachable"], &allowed["acl"]),
        (
            &json!(true),
            &json!("the callee's rule \"allow acme:caller:1 from realm 1\" matches")
        )
    );
    assert_contains(
        allowed["callee"]["credential"].to_string(),
        "under key 1 (active)",
    );
    assert_contains(
        explain(callee.id(), caller.id())["verdict"].to_string(),
        "has no ACL",
    );
    assert_contains(
        explain(sealed.id(), callee.id())["verdict"].to_string(),
        "generations",
    );
    dev.cli.fails(
        "explain acme:nobody:1 acme+a",
        "no instance of acme:nobody:1",
    );

    let mut tap = Process::spawn(
        dev.cli
            .command("tap acme:callee:1 --json")
            .stdout(Stdio::piped()),
    );
    eventually("the tap is open", async || tap.log().contains("Watching")).await;
    caller
        .relay(callee.id(), &candidate("private"))
        .await
        .unwrap();
    next_event(&mut callee)
        .await
        .and(ping(&mut callee).await)
        .unwrap();
    let gone = callee.id().clone();
    drop(callee);
    let lines: Vec<_> = BufReader::new(tap.child.stdout.take().unwrap())
        .lines()
        .take(4)
        .map(Result::unwrap)
        .collect();
    let events: Vec<_> = lines
        .iter()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["event"].clone())
        .collect();
    assert!(
        events == ["relay", "ping", "closed", "unlisted"] && !lines.concat().contains("private"),
        "{lines:?}"
    );
    let absent = explain(caller.id(), &gone);
    assert_eq!(
        (&absent["verdict"], &absent["acl"]),
        (&json!("callee: not connected"), &allowed["acl"])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn actors_are_searched_and_paged_and_the_other_commands_run() {
    let dev = Dev::start(&["limits.rate=off"]);
    let actors = [
        dev.actor("acme:Echo:1").await,
        dev.actor("acme:other:1").await,
        dev.actor("acme+echo").await,
    ];
    let page = dev.cli.json(&format!(
        "actor list ECHO --limit 1 --after {}",
        actors[0].id()
    ));
    assert_eq!(
        (&page["total"], &page["actors"][0]["actor_id"]),
        (&json!(2), &json!(actors[2].id().to_string()))
    );
    let figures = dev.cli.json("bench --actors 5 --pairs 2 --duration 1ms");
    assert!(
        figures
            .as_array()
            .unwrap()
            .iter()
            .filter(|line| line["per_second"].as_u64() > Some(0))
            .count()
            == 6,
        "{figures}"
    );
    assert_contains(dev.cli.ok("completions bash"), "rotate-secret");
    assert_contains(
        dev.cli.ok("console-link"),
        &format!("/#token={}", dev.secret_file("console")),
    );
    assert_contains(
        Cli::output(Command::new(built("examples/two_actors")).arg(dev.path(""))).stdout,
        "caller heard \"an answer\" from echo",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn bench_keeps_its_actors_alive_for_longer_than_a_credential() {
    let dev = Dev::start(&["credential.ttl=4s", "signaling.heartbeat=1s"]);
    dev.cli.ok("bench --actors 2 --pairs 1 --duration 2s");
}

#[tokio::test(flavor = "multi_thread")]
async fn status_also_sees_the_replicas_that_calls_do_not_go_to() {
    let dev = Dev::start(&[]);
    let all = format!(
        "--set status.ais={},127.0.0.1:{}",
        dev.text("/grpc/ais"),
        free_port()
    );
    let output = dev.cli.run(&format!("status {all}"));
    assert!(
        output.code == 1 && output.stdout.contains("unreachable"),
        "{output:#?}"
    );
    dev.cli.ok(&format!("check {all}"));
}
