//! A transaction is kept only if it is committed, and leaves the pool fit for the next one.

use tempfile::tempdir;
use tokio::sync::oneshot;

use super::fixture::{commit_note, counter, insert_note, notes, open};

#[tokio::test(flavor = "multi_thread")]
async fn readers_see_a_transaction_only_after_its_commit() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;

    let mut db = store.begin().await.unwrap();
    insert_note(&mut db, 1, "first").await.unwrap();
    assert!(notes(&store).await.is_empty());

    db.commit().await.unwrap();
    assert_eq!(notes(&store).await, ["first"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_transaction_is_undone_and_does_not_join_the_next() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;

    let mut dropped = store.begin().await.unwrap();
    insert_note(&mut dropped, 1, "dropped").await.unwrap();
    drop(dropped);
    commit_note(&store, 2, "kept").await;

    assert_eq!(notes(&store).await, ["kept"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cancelled_request_frees_the_only_writer() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    let (inserted, has_inserted) = oneshot::channel();
    let request_store = store.clone();
    let request = tokio::spawn(async move {
        let mut db = request_store.begin().await.unwrap();
        insert_note(&mut db, 1, "cancelled").await.unwrap();
        inserted.send(()).unwrap();
        std::future::pending::<()>().await;
    });

    has_inserted.await.unwrap();
    request.abort();
    commit_note(&store, 1, "kept").await;

    assert_eq!(notes(&store).await, ["kept"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_of_a_transaction_is_kept_after_one_of_its_statements_has_failed() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;

    let mut db = store.begin().await.unwrap();
    insert_note(&mut db, 1, "first").await.unwrap();
    assert!(insert_note(&mut db, 1, "same id").await.is_err());
    assert!(insert_note(&mut db, 2, "later").await.is_err());
    assert!(db.commit().await.is_err());

    commit_note(&store, 3, "kept").await;
    assert_eq!(notes(&store).await, ["kept"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_counter_starts_at_zero_and_adds_up() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    assert_eq!(counter(&store, "note").await, 0);

    let mut db = store.begin().await.unwrap();
    assert_eq!(db.add_to_counter("note", 2).await.unwrap(), 2);
    assert_eq!(db.add_to_counter("note", 3).await.unwrap(), 5);
    db.commit().await.unwrap();

    assert_eq!(counter(&store, "note").await, 5);
    assert_eq!(counter(&store, "other").await, 0);
}
