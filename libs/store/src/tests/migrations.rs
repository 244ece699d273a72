//! Opening a store runs each migration once, and refuses a schema that is too new.

use std::os::unix::fs::PermissionsExt;

use tempfile::tempdir;

use super::fixture::{
    CREATE_NOTES, VERSION_1, VERSION_2, commit_note, counter, notes, open, operator_message,
    try_open,
};
use crate::{Location, Migrated, Schema, Store, migration::VERSION_COUNTER};

#[tokio::test(flavor = "multi_thread")]
async fn a_newer_binary_runs_only_the_missing_migrations_and_keeps_the_rows() {
    let directory = tempdir().unwrap();
    let old = open(directory.path()).await;
    commit_note(&old, 1, "kept").await;
    assert_eq!(counter(&old, VERSION_COUNTER).await, 1);

    for _ in 0..2 {
        let new = try_open(directory.path(), &VERSION_2).await.unwrap();
        assert_eq!(counter(&new, VERSION_COUNTER).await, 2);
        assert_eq!(notes(&new).await, ["kept"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_bulk_transaction_takes_its_migrations_with_it() {
    let directory = tempdir().unwrap();
    let location = Location::embedded(directory.path());
    open(directory.path()).await;

    let mut bulk = VERSION_2.begin_bulk(&location).await.unwrap();
    assert_eq!(bulk.counter(VERSION_COUNTER).await.unwrap(), 2);
    drop(bulk);

    let migrated = Store::migrate(&location, &VERSION_2).await.unwrap();
    assert_eq!(migrated, Migrated { from: 1, to: 2 });
}

#[test]
fn a_schema_knows_its_tables() {
    assert_eq!(VERSION_2.tables(), ["test_counters", "test_notes"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_older_binary_refuses_a_newer_schema() {
    let directory = tempdir().unwrap();
    try_open(directory.path(), &VERSION_2).await.unwrap();

    let refused = try_open(directory.path(), &VERSION_1).await;

    assert_eq!(
        operator_message(refused),
        "the test schema is at version 2, and this binary knows only up to 1; \
         run a newer actrix-mesh"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_migration_undoes_those_before_it() {
    static BROKEN: Schema = Schema {
        service: "test",
        migrations: &[CREATE_NOTES, "ALTER TABLE test_missing ADD size BIGINT;"],
        never_reused_counters: &[],
    };
    let directory = tempdir().unwrap();

    let failed = try_open(directory.path(), &BROKEN).await;
    assert!(operator_message(failed).contains("test_missing"));

    // The first migration would fail here if its table had been kept.
    let repaired = try_open(directory.path(), &VERSION_2).await.unwrap();
    assert_eq!(counter(&repaired, VERSION_COUNTER).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_that_start_together_on_a_new_file_migrate_it_once() {
    let directory = tempdir().unwrap();

    let mut starting = tokio::task::JoinSet::new();
    for _ in 0..8 {
        let path = directory.path().to_owned();
        starting.spawn(async move { open(&path).await });
    }

    for store in starting.join_all().await {
        assert_eq!(counter(&store, VERSION_COUNTER).await, 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_store_is_private_to_its_owner() {
    let parent = tempdir().unwrap();
    let directory = parent.path().join("data");

    open(&directory).await;

    let directory_mode = directory.metadata().unwrap().permissions().mode();
    let file = directory.join("test.db");
    let file_mode = file.metadata().unwrap().permissions().mode();
    assert_eq!(directory_mode & 0o777, 0o700);
    assert_eq!(file_mode & 0o777, 0o600);
}
