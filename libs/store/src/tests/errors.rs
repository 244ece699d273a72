//! On SQLite a held lock is temporary, and every other failure needs an operator.

use std::{fs, time::Duration};

use actrix_identity::Outage;
use diesel::{
    Connection, QueryableByName, SqliteConnection, connection::SimpleConnection, sql_query,
    sql_types::Text,
};
use tempfile::tempdir;

use super::fixture::{
    VERSION_1, commit_note, commit_script, insert_note, open, operator_message, try_open,
};
use crate::{Error, load, sqlite::Sqlite};

#[tokio::test(flavor = "multi_thread")]
async fn a_lock_that_another_connection_holds_is_temporary() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    let mut impatient = Sqlite::open(directory.path(), "test", Duration::ZERO).unwrap();
    let mut run = |sql: &str| impatient.run(|connection| connection.batch_execute(sql));

    let holder = store.begin().await.unwrap();
    let locked = run("BEGIN IMMEDIATE").unwrap_err();
    assert_eq!(locked.outage(), Outage::DatabaseUnavailable);

    // The next failure on the same connection is judged afresh.
    let missing = run("SELECT * FROM test_missing").unwrap_err();
    assert_eq!(missing.outage(), Outage::DatabaseNeedsOperator);

    drop(holder);
    assert!(run("BEGIN IMMEDIATE").is_ok());
}

#[test]
fn a_new_file_that_another_connection_is_writing_is_temporary() {
    let directory = tempdir().unwrap();
    let file = directory.path().join("test.db");
    let mut holder = SqliteConnection::establish(file.to_str().unwrap()).unwrap();
    holder.batch_execute("BEGIN IMMEDIATE").unwrap();

    let locked = Sqlite::open(directory.path(), "test", Duration::ZERO);
    assert!(matches!(locked, Err(Error::Temporary(_))));

    drop(holder);
    assert!(Sqlite::open(directory.path(), "test", Duration::ZERO).is_ok());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_that_is_no_database_needs_an_operator() {
    let directory = tempdir().unwrap();
    fs::write(directory.path().join("test.db"), [b'x'; 4096]).unwrap();

    let opened = try_open(directory.path(), &VERSION_1).await;

    assert!(operator_message(opened).ends_with("test.db: file is not a database"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_missing_table_needs_an_operator() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    commit_script(&store, "DROP TABLE test_notes").await;

    let mut db = store.begin().await.unwrap();
    let inserted = insert_note(&mut db, 1, "nowhere").await;

    assert_eq!(
        operator_message(inserted),
        "the database needs an operator: no such table: test_notes"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_violated_constraint_needs_an_operator() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    commit_note(&store, 1, "first").await;

    let mut db = store.begin().await.unwrap();
    let inserted = insert_note(&mut db, 1, "same id").await;

    assert!(operator_message(inserted).contains("UNIQUE"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_database_needs_an_operator() {
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;

    let mut db = store.begin().await.unwrap();
    db.run_script("PRAGMA max_page_count = 1").await.unwrap();
    let inserted = insert_note(&mut db, 1, &"x".repeat(100_000)).await;

    assert!(operator_message(inserted).contains("full"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_that_cannot_be_decoded_needs_an_operator() {
    #[derive(QueryableByName)]
    struct Note {
        #[diesel(sql_type = Text)]
        body: String,
    }
    let directory = tempdir().unwrap();
    let store = open(directory.path()).await;
    let mut db = store.read().await.unwrap();

    let sound = load!(db, Note, sql_query("SELECT 'text' AS body")).unwrap();
    assert_eq!(sound[0].body, "text");

    let undecodable = load!(db, Note, sql_query("SELECT NULL AS body"));
    assert!(matches!(undecodable, Err(Error::NeedsOperator(_))));
}
