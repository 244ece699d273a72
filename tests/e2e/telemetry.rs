//! Traces, logs and metrics.

use actrix_tests::{traces::Receiver, *};

#[tokio::test(flavor = "multi_thread")]
async fn a_registration_on_a_cold_key_cache_is_one_trace_across_three_services() {
    let receiver = Receiver::on("127.0.0.1:0");
    let dev = Dev::start(&[&format!("telemetry.otlp_endpoint={}", receiver.endpoint)]);
    dev.actor("acme+a").await;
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
    let twins = Twins::start(&[
        &format!("telemetry.otlp_endpoint={}", receiver.endpoint),
        "log.level=trace",
    ])
    .await;
    let [first, second] = &twins.devs;
    let mut secrets = traces::suite(
        &[first.door.clone(), second.door.clone()],
        &first.cli,
        &receiver,
    )
    .await;

    first.cli.ok("check");
    crate::storage::fill(first).await;
    let realm = first.new_realm("");
    assert!(
        first
            .in_realm(1, &realm.secret)
            .try_actor("acme+a")
            .await
            .is_err()
    );
    for named in GENERATIONS {
        let actor = realm.actor(&named("a")).await;
        let mut client = turn::Client::udp(first.turn(), actor.identity());
        eventually("turn knows the realm", async || client.allocate().is_ok()).await;
        secrets.extend(traces::secrets_of(&actor));
    }
    let files = std::fs::read_dir(twins.secrets.path())
        .unwrap()
        .map(|file| {
            std::fs::read_to_string(file.unwrap().path())
                .unwrap()
                .trim()
                .to_owned()
        });
    secrets.extend(files.chain([
        realm.secret,
        "hunter2".into(),
        "ticket.".into(),
        "proof.".into(),
        "realm_secret".into(),
    ]));
    receiver.expect(&["ais: Admin/RevokeKey"]).await;

    let mut outputs = receiver.text();
    for dev in &twins.devs {
        outputs +=
            &(dev.process.log() + &get(&format!("{}/metrics", dev.text("/ops_url"))).await.1);
    }
    assert_eq!(
        secrets
            .iter()
            .filter(|secret| outputs.contains(*secret))
            .collect::<Vec<_>>(),
        [""; 0]
    );
    let log = first.process.log();
    // The last line may still be being written.
    let (whole_lines, _) = log.rsplit_once('\n').unwrap();
    let lines: Vec<serde_json::Value> = whole_lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let audited = lines
        .iter()
        .find(|line| line["message"] == "rotate key")
        .unwrap();
    assert_eq!(
        audited["trace_id"].as_str().map(str::len),
        Some(32),
        "{audited}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn every_metric_that_the_chart_and_the_docs_name_exists() {
    let twins = Twins::start(&[]).await;
    twins.devs[0].cli.ok("check");
    let exposed = get(&format!("{}/metrics", twins.devs[0].text("/ops_url")))
        .await
        .1;
    for file in [
        "helm/actrix-mesh/files/dashboard.json",
        "helm/actrix-mesh/files/alerts.yaml",
        "docs/operating.md",
    ] {
        let text = std::fs::read_to_string(repository().join(file)).unwrap();
        let named: Vec<_> = text
            .split(|c: char| !c.is_ascii_lowercase() && c != '_')
            .filter(|word| word.starts_with("actrix_"))
            .collect();
        assert!(named.len() > 5, "{file}");
        for name in named {
            assert!(
                exposed.contains(&format!("\n{name} ")) || exposed.contains(&format!("\n{name}{{")),
                "{file} names {name}"
            );
        }
    }
}
