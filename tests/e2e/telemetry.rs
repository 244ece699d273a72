//! Traces, logs and metrics: what they must show, and the secrets that they must not.

use std::{fs, path::Path};

use actrix_tests::{
    Certificates, Dev, DevPair, GENERATIONS, eventually, repository,
    traces::{self, Receiver},
    turn,
};
use serde_json::Value;

use crate::support::{dev::metrics_text, stored::fill_every_table};

/// Fragments that would show a leak of a secret whose whole value the test does not hold.
const SECRET_FRAGMENTS: [&str; 4] = [
    // This is in the passwords of PostgreSQL and Redis.
    "hunter2",
    // These begin the tickets and the proofs with which an actor is admitted by capability.
    "ticket.",
    "proof.",
    // This is the query parameter that carries a realm's secret.
    "realm_secret",
];

/// The files of the checkout that name metrics, from its root.
const FILES_THAT_NAME_METRICS: [&str; 3] = [
    "helm/actrix-mesh/files/dashboard.json",
    "helm/actrix-mesh/files/alerts.yaml",
    "docs/operating.md",
];

#[tokio::test(flavor = "multi_thread")]
async fn a_registration_on_a_cold_key_cache_is_one_trace_across_three_services() {
    let receiver = Receiver::on("127.0.0.1:0");
    let dev = Dev::start(&[&format!("telemetry.otlp_endpoint={}", receiver.endpoint)]);

    dev.actor("acme+a").await;

    // Each of these spans is the child of the one before it.
    let lineage = [
        "signaling: register",
        "signaling: Issuer/RegisterSealed",
        "ais: Issuer/RegisterSealed",
        "ais: fetch key",
        "ais: Keys/GetSigning",
        "ks: Keys/GetSigning",
    ];
    receiver.expect(&lineage).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_traced_suite_passes_and_at_its_most_verbose_nothing_holds_a_secret() {
    let receiver = Receiver::on("127.0.0.1:0");
    let export_setting = format!("telemetry.otlp_endpoint={}", receiver.endpoint);
    let pair = DevPair::start(&[&export_setting, "log.level=trace"]).await;
    let [first, second] = &pair.devs;

    let endpoints = [first.endpoint.clone(), second.endpoint.clone()];
    let mut secrets = traces::suite(&endpoints, &first.cli, &receiver).await;

    // The suite leaves out other paths that handle secrets, so these steps take them.
    first.cli.ok("check");
    fill_every_table(first).await;
    secrets.extend(use_a_new_realm(first).await);

    secrets.extend(contents_of_files_in(pair.secrets.path()));
    secrets.extend(SECRET_FRAGMENTS.map(String::from));

    // Spans are exported in batches. This one is among the last that filling the tables caused.
    receiver.expect(&["ais: Admin/RevokeKey"]).await;

    let mut outputs = receiver.text();
    for dev in &pair.devs {
        outputs += &dev.process.log();
        outputs += &metrics_text(dev).await;
    }
    let leaked: Vec<&String> = secrets
        .iter()
        .filter(|secret| outputs.contains(secret.as_str()))
        .collect();
    assert!(leaked.is_empty(), "{leaked:?}");

    assert_rotation_is_logged_with_its_trace(&first.process.log());
}

/// Creates a realm, shows its secret to the wrong realm, and has its actors allocate on TURN.
///
/// It gives the secrets of the realm and of those actors.
async fn use_a_new_realm(dev: &Dev) -> Vec<String> {
    let realm = dev.new_realm("");
    let mut secrets = vec![realm.secret.clone()];

    let wrong_realm = dev.in_realm(1, &realm.secret);
    assert!(wrong_realm.try_actor("acme+a").await.is_err());

    for type_named in GENERATIONS {
        let actor = realm.actor(&type_named("a")).await;
        let mut client = turn::Client::udp(dev.turn(), actor.identity());
        eventually("turn knows the realm", async || client.allocate().is_ok()).await;
        secrets.extend(traces::secrets_of(&actor));
    }
    secrets
}

/// The text of each file in `directory`, without the white space around it.
fn contents_of_files_in(directory: &Path) -> Vec<String> {
    let mut contents = Vec::new();
    for entry in fs::read_dir(directory).unwrap() {
        let text = fs::read_to_string(entry.unwrap().path()).unwrap();
        contents.push(text.trim().to_owned());
    }
    contents
}

/// Asserts that every line of the log is JSON, and that a key rotation's line has a trace id.
fn assert_rotation_is_logged_with_its_trace(log: &str) {
    // The last line may still be being written.
    let (whole_lines, _) = log.rsplit_once('\n').unwrap();
    let entries: Vec<Value> = whole_lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();

    let rotation = entries
        .iter()
        .find(|entry| entry["message"] == "rotate key")
        .unwrap();
    let trace_id = rotation["trace_id"].as_str();
    assert_eq!(trace_id.map(str::len), Some(32), "{rotation}");
}

#[tokio::test(flavor = "multi_thread")]
async fn every_metric_that_the_chart_and_the_docs_name_exists() {
    // The gauge of a certificate's expiry has a series only where there is a certificate.
    let certificates = Certificates::generate();
    let console_tls = format!("console.tls_dir={}", certificates.path(""));
    let pair = DevPair::start(&[&console_tls]).await;
    let dev = &pair.devs[0];

    // A metric with labels has no series until it is used, and `check` goes through every flow.
    dev.cli.ok("check");
    let exposed = metrics_text(dev).await;

    for file in FILES_THAT_NAME_METRICS {
        let text = fs::read_to_string(repository().join(file)).unwrap();
        let names = metric_names_in(&text);
        assert!(names.len() > 5, "{file}");

        for name in names {
            assert!(has_series(&exposed, name), "{file} names {name}");
        }
    }
}

/// Every word of `text` that starts like the name of one of the mesh's metrics.
fn metric_names_in(text: &str) -> Vec<&str> {
    let ends_a_word = |character: char| !character.is_ascii_lowercase() && character != '_';
    text.split(ends_a_word)
        .filter(|word| word.starts_with("actrix_"))
        .collect()
}

/// Whether the Prometheus text has a sample of exactly this name, with or without labels.
fn has_series(exposed: &str, name: &str) -> bool {
    let without_labels = format!("\n{name} ");
    let with_labels = format!("\n{name}{{");
    exposed.contains(&without_labels) || exposed.contains(&with_labels)
}
