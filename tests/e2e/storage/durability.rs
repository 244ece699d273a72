//! What is acknowledged stays stored, through crashes and concurrent writers, until it expires.

use std::collections::HashSet;

use actrix_tests::{Dev, Postgres, eventually, register_many};

use crate::support::{
    dev::postgres_store_setting,
    stored::{Contents, assert_remembered, fill_every_table},
};

#[tokio::test(flavor = "multi_thread")]
async fn sqlite_keeps_what_was_acknowledged_through_kill_9() {
    assert_survives_kill_9(&[]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn postgres_keeps_what_was_acknowledged_through_kill_9() {
    let postgres = Postgres::start(None).await;
    let store_setting = postgres_store_setting(&postgres).await;
    assert_survives_kill_9(&[&store_setting]).await;
}

/// Kills a mesh with these settings just after a burst of writes, and asserts that none is lost.
async fn assert_survives_kill_9(settings: &[&str]) {
    let mut dev = Dev::start(settings);
    let identities = fill_every_table(&dev).await;
    let before = Contents::of(&dev);

    let cli = dev.cli.clone();
    let rotations = tokio::spawn(async move {
        for _ in 0..5 {
            cli.ok("keys rotate");
        }
    });
    let acknowledged = register_many(&[&dev.endpoint], 300).await;
    rotations.await.unwrap();

    // A restart begins with SIGKILL.
    dev.restart();

    for mut identity in acknowledged {
        identity.renew(&dev.mesh).await.unwrap();
    }
    assert_remembered(&dev, &identities).await;

    // The keys and the audit log are not compared, since the rotations have added to them.
    let after = Contents::of(&dev);
    assert_eq!(after.realms, before.realms);
    assert_eq!(after.manufacturers, before.manufacturers);
    assert_eq!(after.packages, before.packages);
}

#[tokio::test(flavor = "multi_thread")]
async fn two_processes_on_one_sqlite_store_never_find_it_locked() {
    let first = Dev::start(&[]);
    let second = Dev::start(&[
        &format!("store.url=sqlite:{}", first.path("store").display()),
        &format!("secrets.dir={}", first.path("secrets").display()),
    ]);

    let identities = register_many(&[&first.endpoint, &second.endpoint], 400).await;

    let serials: HashSet<_> = identities
        .iter()
        .map(|identity| identity.id.serial)
        .collect();
    assert_eq!(serials.len(), 400);
}

#[tokio::test(flavor = "multi_thread")]
async fn expired_registrations_are_swept() {
    let postgres = Postgres::start(None).await;
    let store_setting = postgres_store_setting(&postgres).await;
    let dev = Dev::start(&[
        &store_setting,
        "credential.ttl=2s",
        "credential.renewal_ttl=1s",
        "credential.reissue_window=1s",
    ]);

    let _signed = dev.actor("acme:a:1").await;
    let revoked = dev.actor("acme:a:1").await;
    let _sealed = dev.actor("acme+a").await;
    dev.cli.ok(&format!("actor revoke {}", revoked.id()));
    assert_ne!(count_actors_and_revocations(&postgres).await, 0);

    eventually("the rows are gone", async || {
        count_actors_and_revocations(&postgres).await == 0
    })
    .await;
}

async fn count_actors_and_revocations(postgres: &Postgres) -> u64 {
    let query = "SELECT (SELECT count(*) FROM ais_actors) + (SELECT count(*) FROM ais_revocations)";
    let rows = postgres.query("mesh", query).await;
    rows[0].parse().unwrap()
}
