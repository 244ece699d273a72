//! Backups, restores, and the SQLite half of a copy into PostgreSQL.

use std::{os::unix::fs::PermissionsExt, path::Path};

use tempfile::tempdir;

use super::fixture::{
    VERSION_1, VERSION_2, commit_note, commit_script, counter, insert_note, notes, open,
    operator_message, try_open,
};
use crate::{Location, Store, migration::VERSION_COUNTER, transfer::Pages};

async fn raise(store: &Store, name: &str, amount: i64) {
    let mut db = store.begin().await.unwrap();
    db.add_to_counter(name, amount).await.unwrap();
    db.commit().await.unwrap();
}

async fn carry_counters(replaced: &Path, restored: &Path) {
    VERSION_2.carry_counters(replaced, restored).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_of_a_store_in_use_is_private_and_holds_what_was_committed() {
    let live = tempdir().unwrap();
    let backup = tempdir().unwrap();
    let store = open(live.path()).await;
    commit_note(&store, 1, "committed").await;
    let mut in_progress = store.begin().await.unwrap();
    insert_note(&mut in_progress, 2, "pending").await.unwrap();

    VERSION_1.back_up(live.path(), backup.path()).await.unwrap();

    let file = backup.path().join("test.db").metadata().unwrap();
    assert_eq!(file.permissions().mode() & 0o777, 0o600);
    let copy = open(backup.path()).await;
    assert_eq!(notes(&copy).await, ["committed"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_that_is_missing_or_too_new_is_not_backed_up() {
    let live = tempdir().unwrap();
    let backup = tempdir().unwrap();

    let missing = VERSION_1.back_up(live.path(), backup.path()).await;
    assert!(operator_message(missing).ends_with("test.db does not exist"));

    try_open(live.path(), &VERSION_2).await.unwrap();
    let too_new = VERSION_1.back_up(live.path(), backup.path()).await;
    assert!(operator_message(too_new).ends_with("run a newer actrix-mesh"));

    assert!(!backup.path().join("test.db").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_raises_every_counter_but_the_version_and_lowers_none() {
    let replaced = tempdir().unwrap();
    let replaced_store = try_open(replaced.path(), &VERSION_2).await.unwrap();
    raise(&replaced_store, "note", 9).await;
    raise(&replaced_store, "visits", 1).await;
    let restored = tempdir().unwrap();
    let restored_store = open(restored.path()).await;
    raise(&restored_store, "note", 4).await;
    raise(&restored_store, "visits", 7).await;

    carry_counters(replaced.path(), restored.path()).await;

    assert_eq!(counter(&restored_store, "note").await, 9);
    assert_eq!(counter(&restored_store, "visits").await, 7);
    assert_eq!(counter(&restored_store, VERSION_COUNTER).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_over_a_lost_store_skips_far_ahead_in_the_never_reused_counters() {
    let lost = tempdir().unwrap();
    let restored = tempdir().unwrap();
    let store = open(restored.path()).await;
    raise(&store, "note", 4).await;
    raise(&store, "visits", 7).await;

    carry_counters(lost.path(), restored.path()).await;

    assert_eq!(counter(&store, "note").await, 100_004);
    assert_eq!(counter(&store, "visits").await, 7);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_goes_only_to_postgres() {
    let source = tempdir().unwrap();
    open(source.path()).await;
    let destination = Location::embedded(source.path().join("other"));

    let copied = VERSION_1.copy(source.path(), &destination, |_, _| {}).await;

    assert_eq!(
        operator_message(copied),
        "the destination must be a postgres:// URL"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_page_spells_blobs_and_nulls_as_postgres_reads_them() {
    let directory = tempdir().unwrap();
    let store = try_open(directory.path(), &VERSION_2).await.unwrap();
    let rows = "INSERT INTO test_notes VALUES (-1, 'a', x'00ff'), (2, 'b', NULL)";
    commit_script(&store, rows).await;
    let mut db = store.read().await.unwrap();

    let mut pages = Pages::of(&mut db, "test_notes").await.unwrap();

    let expected = concat!(
        r#"[{"id":-1,"body":"a","attachment":"\\x00FF"},"#,
        r#"{"id":2,"body":"b","attachment":null}]"#,
    );
    assert_eq!(pages.read_next(&mut db).await.unwrap().unwrap(), expected);
    assert_eq!(pages.read_next(&mut db).await.unwrap(), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_pages_of_a_long_table_hold_each_row_once() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    let mut db = store.begin().await.unwrap();
    for id in 0..450 {
        insert_note(&mut db, id, "note").await.unwrap();
    }

    let mut pages = Pages::of(&mut db, "test_notes").await.unwrap();
    let mut rows_per_page = Vec::new();
    while let Some(page) = pages.read_next(&mut db).await.unwrap() {
        rows_per_page.push(page.matches("note").count());
    }

    assert_eq!(rows_per_page, [200, 200, 50]);
}
