//! What is stored, on SQLite and on PostgreSQL alike.

use std::{
    fs,
    io::{Seek, Write},
    process::Command,
};

use actrix_client::{Connection, Identity};
use actrix_host::Clock;
use actrix_tests::*;
use serde_json::Value;

use crate::{
    capabilities::Family,
    lookups::{get_spec, spec},
    packages::{Maker, post},
    registration::post_signed,
};

/// Puts something into every table, and gives an actor of each generation.
pub async fn fill(dev: &Dev) -> Vec<Identity> {
    let maker = Maker::enrol(&dev.cli);
    post_signed(dev, &maker.request(dev, "echo", Clock::system().unix()))
        .await
        .unwrap();
    assert_eq!(
        post(
            dev,
            "/mfr/pkg/publish",
            &maker.publication(dev, "echo").await
        )
        .await
        .0,
        200
    );
    let family = Family::new(dev);
    family
        .door(dev, &family.ticket(dev).await.unwrap())
        .actor("acme:echo:1")
        .await;
    dev.mesh
        .publish_revocation(
            &family.grant_to_stranger().revocation(&family.root).unwrap(),
            None,
        )
        .await
        .unwrap();
    dev.cli.ok("realm create größe\u{1f600}'\" --id 4000000000");
    dev.cli.ok("realm rotate-secret 4000000000");
    dev.cli.ok("realm suspend 4000000000");
    dev.cli.ok(&format!(
        "actor revoke {}",
        dev.actor("acme:revoked:1").await.id()
    ));
    dev.cli.ok("keys revoke 1");
    let mut identities = Vec::new();
    for named in GENERATIONS {
        let mut registration = dev
            .registration(&named("echo"))
            .allow(&named("caller"))
            .unwrap();
        registration.spec = Some(spec("print"));
        eventually("the new key issues", async || {
            dev.actor(&named("probe"))
                .await
                .identity()
                .credential
                .key()
                .0
                > 1
        })
        .await;
        identities.push(dev.join(&registration).await.identity().clone());
    }
    identities
}

/// All that operators can list, but for what copying and restoring add to the audit log.
pub fn contents(dev: &Dev) -> Vec<Value> {
    let mut lists = [
        "realm list",
        "keys list",
        "manufacturer list",
        "package list",
        "audit",
    ]
    .map(|command| dev.cli.json(command));
    lists[4]
        .as_array_mut()
        .unwrap()
        .retain(|entry| entry["operator"] != "test run (files)");
    lists.into()
}

/// The actors come back with the credentials, ACL and spec that they had.
pub async fn assert_remembered(dev: &Dev, identities: &[Identity]) {
    for (identity, named) in identities.iter().zip(GENERATIONS) {
        let (mut echo, mut caller) = (
            Connection::open(&dev.mesh, identity.clone()).await.unwrap(),
            dev.actor(&named("caller")).await,
        );
        relay(&mut caller, &mut echo).await.unwrap();
        assert_eq!(get_spec(&mut caller, "echo").await, Ok(spec("print")));
        echo.renew().await.unwrap();
    }
}

async fn survives_kill_9(settings: &[&str]) {
    let mut dev = Dev::start(settings);
    let (identities, before) = (fill(&dev).await, contents(&dev));
    let (door, cli) = (dev.door.clone(), dev.cli.clone());
    let operator = tokio::spawn(async move { (0..5).for_each(|_| _ = cli.ok("keys rotate")) });
    let acknowledged = register_many(&[&door], 300).await;
    operator.await.unwrap();
    dev.restart();
    for mut identity in acknowledged {
        identity.renew(&dev.mesh).await.unwrap();
    }
    assert_remembered(&dev, &identities).await;
    let after = contents(&dev);
    assert_eq!(
        [0, 2, 3].map(|list| &after[list]),
        [0, 2, 3].map(|list| &before[list])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn sqlite_keeps_what_was_acknowledged_through_kill_9() {
    survives_kill_9(&[]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn postgres_keeps_what_was_acknowledged_through_kill_9() {
    let postgres = Postgres::start(None).await;
    survives_kill_9(&[&format!("store.url={}", postgres.database("mesh").await)]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn two_processes_on_one_sqlite_store_never_find_it_locked() {
    let first = Dev::start(&[]);
    let second = Dev::start(&[
        &format!("store.url=sqlite:{}", first.path("store").display()),
        &format!("secrets.dir={}", first.path("secrets").display()),
    ]);
    let all = register_many(&[&first, &second], 400).await;
    assert_eq!(
        all.iter()
            .map(|identity| identity.id.serial)
            .collect::<std::collections::HashSet<_>>()
            .len(),
        400
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn expired_registrations_are_swept() {
    let postgres = Postgres::start(None).await;
    let dev = Dev::start(&[
        &format!("store.url={}", postgres.database("mesh").await),
        "credential.ttl=2s",
        "credential.renewal_ttl=1s",
    ]);
    let rows = async || {
        postgres
            .query(
                "mesh",
                "SELECT (SELECT count(*) FROM ais_actors) + (SELECT count(*) FROM ais_revocations)",
            )
            .await
    };
    let actors = [
        dev.actor("acme:a:1").await,
        dev.actor("acme:a:1").await,
        dev.actor("acme+a").await,
    ];
    dev.cli.ok(&format!("actor revoke {}", actors[1].id()));
    assert_ne!(rows().await, ["0"]);
    eventually("the rows are gone", async || rows().await == ["0"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_embedded_store_is_copied_whole_into_postgres_and_a_newer_schema_is_refused() {
    let (mut dev, postgres) = (Dev::start(&[]), Postgres::start(None).await);
    let (identities, before, url) = (
        fill(&dev).await,
        contents(&dev),
        postgres.database("mesh").await,
    );
    let copy = format!("copy-store --to {url}");
    dev.cli.fails(&copy, "stop it first");
    dev.process.kill();
    let report = dev.cli.run(&copy);
    assert!(
        report.code == 0
            && report.stderr.lines().count() == 14
            && !report.stderr.contains(" 0 rows"),
        "{report:#?}"
    );
    dev.cli.fails(&copy, "already has");

    fs::remove_dir_all(dev.path("store")).unwrap();
    dev.settings.push(format!("store.url={url}"));
    dev.restart();
    assert_eq!(contents(&dev), before);
    assert_remembered(&dev, &identities).await;
    dev.cli.fails("backup /nonexistent", "pg_dump");

    dev.process.kill();
    postgres
        .query(
            "mesh",
            "UPDATE ais_counters SET value = 99 WHERE name = 'schema'",
        )
        .await;
    dev.cli.fails(
        &format!("dev --listen 127.0.0.1:0 --set store.url={url}"),
        "the ais schema is at version 99",
    );
    dev.cli.fails(
        &format!(
            "dev --listen 127.0.0.1:0 --set store.url={}",
            url.replace("hunter2", "wrong")
        ),
        "password authentication failed",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_of_a_running_dev_restores_while_it_runs_or_elsewhere() {
    let (dev, shelf) = (Dev::start(&[]), tempfile::tempdir().unwrap());
    let (identities, before, backup) = (
        fill(&dev).await,
        contents(&dev),
        shelf.path().join("monday").display().to_string(),
    );
    assert_eq!(dev.cli.json(&format!("backup {backup}"))["backup"], backup);
    assert_eq!(dev.cli.json("audit")[0]["action"], "backup");
    dev.cli.fails(&format!("backup {backup}"), "not empty");
    dev.cli.ok("realm create later");
    dev.cli.ok("keys rotate");
    dev.cli.fails(
        &format!("restore {}", shelf.path().display()),
        "not a backup",
    );

    dev.cli.ok(&format!("restore {backup}"));
    eventually("dev is back", async || {
        dev.try_actor("acme+a").await.is_ok()
    })
    .await;
    assert_eq!(contents(&dev), before);
    assert_remembered(&dev, &identities).await;
    assert_eq!(dev.cli.json("audit")[0]["action"], "restore");
    assert_eq!(
        dev.cli.json("keys rotate")[2]["key_id"],
        4,
        "an id is never used twice"
    );

    let elsewhere = tempfile::tempdir().unwrap();
    Cli::new([format!("--data-dir={}", elsewhere.path().display())])
        .ok(&format!("restore {backup}"));
    let moved = Dev::start_in(elsewhere, &[]);
    assert_remembered(&moved, &identities).await;
    assert_eq!(
        moved.cli.json("keys rotate")[2]["key_id"],
        100_003,
        "not even without the store that came later"
    );
    moved.cli.ok("check");
}

#[tokio::test(flavor = "multi_thread")]
async fn running_services_follow_a_database_that_goes_back() {
    let twins = Twins::start(&[]).await;
    let ([dev, _], url) = (&twins.devs, twins.postgres.url("mesh"));
    let dump = Cli::output(Postgres::program("pg_dump").args([&url, "--clean"])).stdout;
    let later = dev.new_realm("");
    (0..2).for_each(|_| _ = dev.cli.ok("keys rotate"));
    later.actor("acme:a:1").await;

    let mut file = tempfile::tempfile().unwrap();
    file.write_all(dump.as_bytes())
        .and_then(|()| file.rewind())
        .unwrap();
    assert_eq!(
        Cli::output(
            Postgres::program("psql")
                .args([&url, "-q", "-1", "-f", "-"])
                .stdin(file)
        )
        .code,
        0
    );
    let key_in_use = async || {
        dev.try_actor("acme+a")
            .await
            .map_or(0, |actor| actor.identity().credential.key().0)
    };
    eventually("the restored key issues", async || key_in_use().await == 1).await;
    eventually("the later realm is gone", async || {
        later
            .try_actor("acme:a:1")
            .await
            .is_err_and(|error| error.to_string().contains("does not exist"))
    })
    .await;
    dev.cli.ok("check");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_old_secret_of_the_keys_is_not_retired_while_ks_cannot_tell_that_they_have_moved() {
    let mut postgres = Postgres::start(None).await;
    let dev = Dev::start(&[&format!("store.url={}", postgres.database("mesh").await)]);
    postgres.crash().await;
    assert_contains(
        dev.cli.run("secrets rotate keys-at-rest --wait 0s").stderr,
        "not in the audit log",
    );
    dev.cli
        .fails("secrets retire keys-at-rest", "could lose keys");
    assert_eq!(dev.secret_file("keys-at-rest").lines().count(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_secrets_of_the_hops_and_of_keys_at_rest_change_without_an_outage() {
    let mut dev = Dev::start(&["limits.rate=off"]);
    let (actor, original) = (dev.actor("acme+a").await, dev.secret_file("keys-at-rest"));
    for command in [
        "secrets rotate hops",
        "secrets retire hops",
        "secrets rotate keys-at-rest",
        "secrets retire keys-at-rest",
    ] {
        let mut running =
            Process::spawn(dev.cli.command(command).stdout(std::process::Stdio::null()));
        eventually(command, async || {
            dev.try_actor("acme:a:1")
                .await
                .map(|_| running.child.try_wait().unwrap())
                .unwrap()
                .is_some_and(|status| status.success())
        })
        .await;
    }
    assert!(!dev.secret_file("keys-at-rest").contains(&original));
    assert_eq!(dev.cli.json("audit")[0]["action"], "retire secret");
    dev.restart();
    Connection::open(&dev.mesh, actor.identity().clone())
        .await
        .unwrap();

    dev.process.kill();
    fs::write(dev.path("secrets/keys-at-rest"), original).unwrap();
    dev.cli.fails(
        "dev --listen 127.0.0.1:0",
        "no secret in the file keys-at-rest decrypts key 1",
    );
}

/// The fixtures were written by the first release. They are never changed; a new format gets new ones beside them.
#[tokio::test(flavor = "multi_thread")]
async fn what_format_1_stored_opens_whole_and_its_credentials_work() {
    let (fixtures, postgres) = (
        repository().join("tests/fixtures/format-1"),
        Postgres::start(None).await,
    );
    let url = postgres.database("mesh").await;
    let loaded = Cli::output(
        Postgres::program("psql")
            .args([&url, "-q", "-v", "ON_ERROR_STOP=1"])
            .stdin(fs::File::open(fixtures.join("postgres.sql")).unwrap()),
    );
    assert_eq!(loaded.code, 0, "{loaded:?}");
    let kept: Value =
        serde_json::from_slice(&fs::read(fixtures.join("expected.json")).unwrap()).unwrap();
    for store in [String::new(), url] {
        let directory = tempfile::tempdir().unwrap();
        assert_eq!(
            Cli::output(
                Command::new("cp")
                    .arg("-r")
                    .arg(fixtures.join("data/."))
                    .arg(directory.path())
            )
            .code,
            0
        );
        let dev = Dev::start_in(directory, &[&format!("store.url={store}")]);
        assert_eq!(Value::from(contents(&dev)), kept["contents"]);
        let mut identities = Vec::new();
        for (held, named) in kept["identities"]
            .as_array()
            .unwrap()
            .iter()
            .zip(GENERATIONS)
        {
            let (mut identity, bytes) = (
                dev.actor(&named("mould")).await.identity().clone(),
                |name: &str| hex::decode(held[name].as_str().unwrap()).unwrap(),
            );
            identity.id = held["id"].as_str().unwrap().parse().unwrap();
            (identity.credential, identity.renewal_token) = (
                actrix_client::Credential::decode(&bytes("credential")).unwrap(),
                bytes("renewal_token"),
            );
            identities.push(identity);
        }
        assert_remembered(&dev, &identities).await;
    }
}
