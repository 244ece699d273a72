//! Two versions of a small schema, and helpers that read and write its one table.

use std::path::Path;

use diesel::{ExpressionMethods, QueryDsl, insert_into};

use crate::{Db, Error, Location, Schema, Store, execute, load};

diesel::table! {
    test_notes (id) {
        id -> BigInt,
        body -> Text,
    }
}

pub(super) const CREATE_NOTES: &str =
    "CREATE TABLE test_notes (id BIGINT PRIMARY KEY, body TEXT NOT NULL);";

pub(super) static VERSION_1: Schema = Schema {
    service: "test",
    migrations: &[CREATE_NOTES],
    never_reused_counters: &["note"],
};

pub(super) static VERSION_2: Schema = Schema {
    service: "test",
    migrations: &[CREATE_NOTES, "ALTER TABLE test_notes ADD attachment BYTEA;"],
    never_reused_counters: &["note"],
};

pub(super) async fn try_open(directory: &Path, schema: &'static Schema) -> Result<Store, Error> {
    Store::open(&Location::embedded(directory), schema).await
}

/// Opens the store in `directory` at version 1.
pub(super) async fn open(directory: &Path) -> Store {
    try_open(directory, &VERSION_1).await.unwrap()
}

pub(super) async fn insert_note(db: &mut Db, id: i64, body: &str) -> Result<usize, Error> {
    let row = (test_notes::id.eq(id), test_notes::body.eq(body));
    execute!(db, insert_into(test_notes::table).values(row))
}

/// Inserts a note in a transaction of its own.
pub(super) async fn commit_note(store: &Store, id: i64, body: &str) {
    let mut db = store.begin().await.unwrap();
    insert_note(&mut db, id, body).await.unwrap();
    db.commit().await.unwrap();
}

/// The bodies of the committed notes, in the order of their ids.
pub(super) async fn notes(store: &Store) -> Vec<String> {
    let mut db = store.read().await.unwrap();
    let bodies = test_notes::table
        .select(test_notes::body)
        .order(test_notes::id);
    load!(db, String, bodies).unwrap()
}

/// The committed value of a counter.
pub(super) async fn counter(store: &Store, name: &str) -> i64 {
    let mut db = store.read().await.unwrap();
    db.counter(name).await.unwrap()
}

/// Runs SQL in a transaction of its own.
pub(super) async fn commit_script(store: &Store, sql: &str) {
    let mut db = store.begin().await.unwrap();
    db.run_script(sql).await.unwrap();
    db.commit().await.unwrap();
}

/// The message of an outcome that must be an error that needs an operator.
#[track_caller]
pub(super) fn operator_message<T>(outcome: Result<T, Error>) -> String {
    match outcome {
        Err(Error::NeedsOperator(message)) => message,
        Err(temporary) => panic!("the error should need an operator: {temporary}"),
        Ok(_) => panic!("it should have failed"),
    }
}
