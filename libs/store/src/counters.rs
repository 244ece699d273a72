//! Named counters, which every service has in its table `<service>_counters`.
//!
//! They hold the schema's version and the revision, and services use them for ids and as locks.

use diesel::{
    QueryableByName, sql_query,
    sql_types::{BigInt, Text},
};

use crate::{db::Db, error::Error, execute, first, load};

#[derive(QueryableByName)]
struct ValueRow {
    #[diesel(sql_type = BigInt)]
    value: i64,
}

#[derive(QueryableByName)]
struct NameRow {
    #[diesel(sql_type = Text)]
    name: String,
}

impl Db {
    /// The value of a counter, which is 0 if it was never raised.
    pub async fn counter(&mut self, name: &str) -> Result<i64, Error> {
        let service = self.schema().service;
        let sql = format!("SELECT value FROM {service}_counters WHERE name = $1");

        let row = first!(self, ValueRow, sql_query(&sql).bind::<Text, _>(name))?;
        Ok(row.map_or(0, |row| row.value))
    }

    /// Raises a counter, and gives its new value. Other transactions that raise it, even by 0, wait
    /// for this one to end.
    pub async fn add_to_counter(&mut self, name: &str, amount: i64) -> Result<i64, Error> {
        let service = self.schema().service;
        let sql = format!(
            "INSERT INTO {service}_counters (name, value) VALUES ($1, $2) \
             ON CONFLICT (name) DO UPDATE SET value = {service}_counters.value + excluded.value"
        );
        let upsert = sql_query(&sql)
            .bind::<Text, _>(name)
            .bind::<BigInt, _>(amount);

        execute!(self, upsert)?;
        self.counter(name).await
    }

    /// The names of all the counters that have been raised.
    pub(crate) async fn counter_names(&mut self) -> Result<Vec<String>, Error> {
        let service = self.schema().service;
        let sql = format!("SELECT name FROM {service}_counters");

        let rows = load!(self, NameRow, sql_query(&sql))?;
        Ok(rows.into_iter().map(|row| row.name).collect())
    }

    /// Whether the table of counters exists. Asking needs no right to create it.
    pub(crate) async fn has_counters(&mut self) -> Result<bool, Error> {
        let table = format!("{}_counters", self.schema().service);
        let sql = if self.is_sqlite() {
            "SELECT name FROM sqlite_schema WHERE name = $1"
        } else {
            "SELECT $1 AS name WHERE to_regclass($1) IS NOT NULL"
        };

        let row = first!(self, NameRow, sql_query(sql).bind::<Text, _>(&table))?;
        Ok(row.is_some())
    }

    /// Makes the table of counters, unless it exists.
    pub(crate) async fn create_counters(&mut self) -> Result<(), Error> {
        let service = self.schema().service;
        let sql = format!(
            "CREATE TABLE IF NOT EXISTS {service}_counters \
             (name TEXT PRIMARY KEY, value BIGINT NOT NULL)"
        );
        self.run_script(&sql).await
    }
}
