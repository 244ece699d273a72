//! Transactions work at any default isolation level, and keep their connection when undone.

use std::time::Duration;

use actrix_store::{Location, Store};
use actrix_tests::{Dev, Postgres, eventually};
use futures_util::future::join_all;

const IDLE_SESSIONS: &str =
    "SELECT pid FROM pg_stat_activity WHERE usename = 'mesh' AND state = 'idle'";

async fn open(postgres: &Postgres) -> Store {
    let location = Location::parse(&postgres.database("mesh").await, None).unwrap();
    Store::open(&location, &actrix_ks::SCHEMA).await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn changes_at_once_all_succeed_at_any_default_isolation_level() {
    let postgres = Postgres::start(None).await;

    for [database, level] in [["one", "repeatable read"], ["two", "serializable"]] {
        let url = postgres.database(database).await;
        let set_level = format!("ALTER ROLE mesh SET default_transaction_isolation = '{level}'");
        postgres.query(database, &set_level).await;
        let dev = Dev::start(&[&format!("store.url={url}")]);

        let creations = (0..8).map(|number| {
            let cli = dev.cli.clone();
            tokio::spawn(async move { cli.ok(&format!("realm create realm-{number}")) })
        });
        for creation in join_all(creations).await {
            creation.unwrap();
        }

        let realms = "SELECT count(*) FROM ais_realms";
        assert_eq!(postgres.query(database, realms).await, ["9"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_that_is_dropped_or_refused_is_rolled_back_on_the_same_connection() {
    let postgres = Postgres::start(None).await;
    let store = open(&postgres).await;
    let sessions = postgres.query("mesh", IDLE_SESSIONS).await;
    assert_eq!(sessions.len(), 1);
    let is_idle_again = async || postgres.query("mesh", IDLE_SESSIONS).await == sessions;

    let mut dropped = store.begin().await.unwrap();
    dropped.add_to_counter("test", 1).await.unwrap();
    drop(dropped);
    eventually("the connection is idle", is_idle_again).await;

    let mut refused = store.begin().await.unwrap();
    refused.add_to_counter("test", i64::MAX).await.unwrap();
    let overflow = refused.add_to_counter("test", 1).await.unwrap_err();
    assert!(overflow.to_string().contains("out of range"), "{overflow}");
    assert!(refused.commit().await.is_err());
    eventually("the connection is idle", is_idle_again).await;

    let mut reader = store.read().await.unwrap();
    assert_eq!(reader.counter("test").await.unwrap(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_transaction_outlasts_the_time_outs_that_end_an_ordinary_one() {
    let postgres = Postgres::start(None).await;
    let store = open(&postgres).await;

    let mut idle = store.begin_long().await.unwrap();
    idle.add_to_counter("test", 1).await.unwrap();
    let mut blocked = store.begin_long().await.unwrap();
    let blocked = tokio::spawn(async move { blocked.add_to_counter("test", 1).await });
    let mut stalled = store.begin().await.unwrap();

    // The server's clock cannot be moved, and this is longer than a statement may ordinarily take.
    tokio::time::sleep(Duration::from_secs(11)).await;

    assert!(stalled.counter("test").await.is_err());
    idle.commit().await.unwrap();
    assert_eq!(blocked.await.unwrap().unwrap(), 2);
}
