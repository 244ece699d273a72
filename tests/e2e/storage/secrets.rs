//! Changing the secrets of the hops, and `keys-at-rest`, under which ks encrypts its stored keys.

use std::{fs, process::Stdio};

use actrix_client::Connection;
use actrix_tests::{Dev, Postgres, Process, assert_contains, eventually};

use crate::support::dev::postgres_store_setting;

#[tokio::test(flavor = "multi_thread")]
async fn the_old_secret_of_the_keys_is_not_retired_while_ks_cannot_tell_that_they_have_moved() {
    let mut postgres = Postgres::start(None).await;
    let store_setting = postgres_store_setting(&postgres).await;
    let dev = Dev::start(&[&store_setting]);

    // Without its database, ks cannot encrypt the stored keys under a new secret.
    postgres.crash().await;
    let rotation = dev.cli.run("secrets rotate keys-at-rest --wait 0s");
    assert_contains(rotation.stderr, "not in the audit log");

    let retire = "secrets retire keys-at-rest";
    dev.cli.fails(retire, "could lose keys");

    // The file has one line for the new secret, and still one for the old.
    assert_eq!(dev.secret_file("keys-at-rest").lines().count(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_secrets_of_the_hops_and_of_keys_at_rest_change_without_an_outage() {
    let mut dev = Dev::start(&["limits.rate=off"]);
    let actor = dev.actor("acme+a").await;
    let original_secret = dev.secret_file("keys-at-rest");

    assert_actors_register_during(&dev, "secrets rotate hops").await;
    assert_actors_register_during(&dev, "secrets retire hops").await;
    assert_actors_register_during(&dev, "secrets rotate keys-at-rest").await;
    assert_actors_register_during(&dev, "secrets retire keys-at-rest").await;
    assert!(!dev.secret_file("keys-at-rest").contains(&original_secret));
    assert_eq!(dev.cli.json("audit")[0]["action"], "retire secret");

    // After a restart, the key behind this credential must be decrypted with the new secret.
    dev.restart();
    Connection::open(&dev.mesh, actor.identity().clone())
        .await
        .unwrap();

    // The original secret no longer decrypts it.
    dev.process.kill();
    fs::write(dev.path("secrets/keys-at-rest"), original_secret).unwrap();
    dev.cli.fails(
        "dev --listen 127.0.0.1:0",
        "no secret in the file keys-at-rest decrypts key 1",
    );
}

/// Runs one of the operator's commands, and registers actors until it has succeeded.
///
/// It panics if any of those registrations fails.
async fn assert_actors_register_during(dev: &Dev, command: &str) {
    let mut running = Process::spawn(dev.cli.command(command).stdout(Stdio::null()));

    eventually(command, async || {
        dev.actor("acme:a:1").await;

        let exit_status = running.child.try_wait().unwrap();
        exit_status.is_some_and(|status| status.success())
    })
    .await;
}
