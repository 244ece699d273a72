//! Followers learn of every published change, and of a database that cannot be read.

use std::time::Duration;

use actrix_host::{Dependency, Lifecycle};
use tempfile::tempdir;

use super::fixture::{commit_script, open};
use crate::{Revisions, Store};

/// A test fails, and does not hang, if a follower takes longer than this.
const FOLLOW_TIMEOUT: Duration = Duration::from_secs(20);

async fn publish_change(store: &Store) {
    let mut db = store.begin().await.unwrap();
    db.next_revision().await.unwrap();
    store.publish(db).await.unwrap();
}

/// The next value that the follower is given.
async fn next_value(revisions: &mut Revisions) -> Option<i64> {
    let changed = tokio::time::timeout(FOLLOW_TIMEOUT, revisions.changed()).await;
    changed.unwrap().unwrap();
    *revisions.borrow_and_update()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_learns_of_its_own_changes_and_of_another_replicas() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    let other_replica = open(directory.path()).await;
    let mut revisions = store.follow(&Lifecycle::default()).await.unwrap();
    assert_eq!(*revisions.borrow(), Some(0));

    publish_change(&store).await;
    assert_eq!(next_value(&mut revisions).await, Some(1));

    publish_change(&other_replica).await;
    assert_eq!(next_value(&mut revisions).await, Some(2));
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_a_dropped_change_nor_excluding_changes_raises_the_revision() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;

    let mut dropped = store.begin().await.unwrap();
    assert_eq!(dropped.next_revision().await.unwrap(), 1);
    drop(dropped);

    let mut exclusive = store.begin().await.unwrap();
    exclusive.exclude_changes().await.unwrap();
    exclusive.commit().await.unwrap();

    let mut reader = store.read().await.unwrap();
    assert_eq!(reader.revision().await.unwrap(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_has_no_revision_while_the_database_cannot_be_read() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    publish_change(&store).await;
    let lifecycle = Lifecycle::default();
    let mut revisions = store.follow(&lifecycle).await.unwrap();
    let health = lifecycle.health().reporter(Dependency::Database);

    commit_script(&store, "ALTER TABLE test_counters RENAME TO hidden").await;
    assert_eq!(next_value(&mut revisions).await, None);
    let fault = health.current().fault.unwrap();
    assert!(fault.cause.contains("no such table"), "{}", fault.cause);

    commit_script(&store, "ALTER TABLE hidden RENAME TO test_counters").await;
    assert_eq!(next_value(&mut revisions).await, Some(1));
    assert!(health.current().fault.is_none());
}
