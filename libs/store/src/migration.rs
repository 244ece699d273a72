//! Brings a service's tables up to the version that this binary knows.

use crate::{db::Db, error::Error};

/// The counter that holds the schema's version, which is the number of migrations that have run.
pub(crate) const VERSION_COUNTER: &str = "schema";

/// The versions of a schema before and after it was migrated. Version 0 has no tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Migrated {
    pub from: i64,
    pub to: i64,
}

/// The version of the stored schema, which is read without a lock or any right to change tables.
pub(crate) async fn stored_version(db: &mut Db) -> Result<i64, Error> {
    if db.has_counters().await? {
        checked_version(db).await
    } else {
        Ok(0)
    }
}

/// Runs the missing migrations inside the transaction `db`, and gives the version that it found.
pub(crate) async fn migrate(db: &mut Db) -> Result<i64, Error> {
    let schema = db.schema();
    let service = schema.service;

    // Replicas that start together migrate one after another. On SQLite the transaction itself is
    // the lock.
    if !db.is_sqlite() {
        let lock = format!("SELECT pg_advisory_xact_lock(hashtext('actrix-mesh {service}'))");
        db.run_script(&lock).await?;
    }

    // The table may be in a later schema of the search path, where a new one would hide it.
    if !db.has_counters().await? {
        db.create_counters().await?;
    }
    let found_version = checked_version(db).await?;

    for &migration in schema.migrations.iter().skip(found_version as usize) {
        if db.is_sqlite() {
            db.run_script(&for_sqlite(migration)).await?;
        } else {
            db.run_script(migration).await?;
        }

        let version = db.add_to_counter(VERSION_COUNTER, 1).await?;
        tracing::debug!(service, version, "migrated");
    }
    Ok(found_version)
}

/// The version of the stored schema. It fails if that is newer than this binary knows.
pub(crate) async fn checked_version(db: &mut Db) -> Result<i64, Error> {
    let service = db.schema().service;
    let known = db.schema().version();

    let found = db.counter(VERSION_COUNTER).await?;
    if found > known {
        return Err(Error::NeedsOperator(format!(
            "the {service} schema is at version {found}, and this binary knows only up to \
             {known}; run a newer actrix-mesh"
        )));
    }
    Ok(found)
}

/// Respells a migration's numeric primary keys. SQLite keeps a row under its key, with no second
/// index, only if the key's type is spelt `INTEGER`.
fn for_sqlite(migration: &str) -> String {
    migration.replace("BIGINT PRIMARY KEY", "INTEGER PRIMARY KEY")
}
