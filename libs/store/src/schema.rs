//! Migrations, and the counters that every service has.

use diesel::{
    QueryableByName, sql_query,
    sql_types::{BigInt, Text},
};

use crate::{Db, Error, execute, first};

/// The counter that says how many migrations have run.
pub(crate) const VERSION: &str = "schema";

/// A service's tables, whose names all start with `<service>_`.
pub struct Schema {
    pub service: &'static str,
    /// SQL that both databases accept, oldest first. A released one never changes.
    pub migrations: &'static [&'static str],
    /// The counters whose values clients remember for ever, so that not even a restore may repeat them.
    pub never_again: &'static [&'static str],
}

#[derive(QueryableByName)]
struct Counter {
    #[diesel(sql_type = BigInt)]
    value: i64,
}

impl Db {
    /// Runs the missing migrations inside this transaction, and gives the version that it found.
    pub(crate) async fn migrate(&mut self) -> Result<i64, Error> {
        let Schema {
            service,
            migrations,
            ..
        } = *self.pool.schema;
        if !self.is_sqlite() {
            // Replicas that start together take turns. On SQLite the transaction itself is the lock.
            self.script(&format!(
                "SELECT pg_advisory_xact_lock(hashtext('actrix-mesh {service}'))"
            ))
            .await?;
        }
        self.script(&format!(
            "CREATE TABLE IF NOT EXISTS {service}_counters (name TEXT PRIMARY KEY, value BIGINT NOT NULL)"
        ))
        .await?;
        let found = self.known_version().await?;
        for migration in migrations.iter().skip(found as usize) {
            // SQLite keeps a row under its key, with no second index, only if the key is spelt this way.
            let key = if self.is_sqlite() {
                "INTEGER PRIMARY KEY"
            } else {
                "BIGINT PRIMARY KEY"
            };
            self.script(&migration.replace("BIGINT PRIMARY KEY", key))
                .await?;
            let version = self.add(VERSION, 1).await?;
            tracing::debug!(service, version, "migrated");
        }
        Ok(found)
    }

    pub(crate) async fn known_version(&mut self) -> Result<i64, Error> {
        let (service, known) = (
            self.pool.schema.service,
            self.pool.schema.migrations.len() as i64,
        );
        match self.counter(VERSION).await? {
            found if found > known => Err(Error::Unusable(format!(
                "the {service} schema is at version {found}, and this binary knows only up to {known}; run a newer actrix-mesh"
            ))),
            found => Ok(found),
        }
    }

    /// A counter's value; 0 if it was never raised.
    pub async fn counter(&mut self, name: &str) -> Result<i64, Error> {
        let sql = format!(
            "SELECT value FROM {}_counters WHERE name = $1",
            self.pool.schema.service
        );
        Ok(
            first!(self, Counter, sql_query(&sql).bind::<Text, _>(name))?
                .map_or(0, |counter| counter.value),
        )
    }

    /// Raises a counter and gives its new value. Other transactions that raise it, even by 0, wait for this one.
    pub async fn add(&mut self, name: &str, amount: i64) -> Result<i64, Error> {
        let sql = format!(
            "INSERT INTO {0}_counters (name, value) VALUES ($1, $2) \
             ON CONFLICT (name) DO UPDATE SET value = {0}_counters.value + excluded.value",
            self.pool.schema.service
        );
        execute!(
            self,
            sql_query(&sql)
                .bind::<Text, _>(name)
                .bind::<BigInt, _>(amount)
        )?;
        self.counter(name).await
    }
}
