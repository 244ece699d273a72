//! Moving a whole store: to a backup, from one, and into PostgreSQL.
//!
//! Tables and columns are read from SQLite's catalogue, so a new one cannot be forgotten here.

use std::path::Path;

use diesel::{
    QueryableByName, sql_query,
    sql_types::{BigInt, Text},
};

use crate::{
    Db, Error, Location, Schema, Store, connect::sqlite_file, execute, first, load, schema::VERSION,
};

const ROWS_PER_PAGE: usize = 200;
/// More than a counter can have gone on since any backup worth restoring: a key an hour for eleven years.
const BLIND_SKIP: i64 = 100_000;

#[derive(QueryableByName)]
struct Named {
    #[diesel(sql_type = Text)]
    name: String,
}

#[derive(QueryableByName)]
struct Row {
    #[diesel(sql_type = BigInt)]
    position: i64,
    #[diesel(sql_type = Text)]
    json: String,
}

impl Schema {
    /// One moment of an embedded store, which may be in use.
    async fn snapshot(&'static self, directory: &Path) -> Result<Db, Error> {
        let file = sqlite_file(directory, self.service);
        if !file.exists() {
            return Err(Error::Unusable(format!(
                "{} does not exist",
                file.display()
            )));
        }
        let mut db = Store::unopened(&Location::embedded(directory), self)
            .read()
            .await?;
        db.known_version().await?;
        Ok(db)
    }

    /// Writes a consistent copy of the embedded store in `from`, which may be in use, into the directory `to`.
    pub async fn back_up(&'static self, from: &Path, to: &Path) -> Result<(), Error> {
        let (mut db, copy) = (self.snapshot(from).await?, sqlite_file(to, self.service));
        let check = first!(
            db,
            Named,
            sql_query("SELECT quick_check AS name FROM pragma_quick_check")
        )?;
        if check.is_none_or(|check| check.name != "ok") {
            return Err(Error::Unusable(format!(
                "{} is damaged",
                sqlite_file(from, self.service).display()
            )));
        }
        // SQLite fills an empty file and keeps its mode.
        actrix_host::write_private(&copy, b"")
            .map_err(|error| Error::Unusable(error.to_string()))?;
        execute!(
            db,
            sql_query("VACUUM INTO $1").bind::<Text, _>(copy.to_string_lossy().into_owned())
        )
        .map(drop)
    }

    /// Raises the counters of the store in `restored` to those in `replaced`, so that no id is handed out twice.
    pub async fn carry_counters(
        &'static self,
        replaced: &Path,
        restored: &Path,
    ) -> Result<(), Error> {
        let mut new = Store::unopened(&Location::embedded(restored), self)
            .begin()
            .await?;
        // A store that is missing or damaged is the usual reason to restore.
        let Ok(mut old) = self.snapshot(replaced).await else {
            for name in self.never_again {
                new.add(name, BLIND_SKIP).await?;
            }
            return new.commit().await;
        };
        let names = load!(
            old,
            Named,
            sql_query(format!("SELECT name FROM {}_counters", self.service))
        )?;
        for Named { name } in names.into_iter().filter(|counter| counter.name != VERSION) {
            let behind = old.counter(&name).await? - new.counter(&name).await?;
            new.add(&name, behind.max(0)).await?;
        }
        new.commit().await
    }

    /// Copies the embedded store in `from` into a PostgreSQL that has none of this service's tables yet.
    /// `progress` hears of each table and its rows. Nothing is kept until the returned transaction is committed.
    pub async fn copy(
        &'static self,
        from: &Path,
        to: &Location,
        progress: impl Fn(&str, usize),
    ) -> Result<Db, Error> {
        if to.directory().is_some() {
            return Err(Error::Unusable(
                "the destination must be a postgres:// URL".into(),
            ));
        }
        self.snapshot(from).await?;
        let mut source = Store::open(&Location::embedded(from), self)
            .await?
            .begin()
            .await?;
        let mut target = Store::unopened(to, self).begin().await?;
        // The caller may keep this transaction open while it copies another service.
        target
            .script("SET LOCAL idle_in_transaction_session_timeout = 0")
            .await?;
        if target.migrate().await? != 0 {
            return Err(Error::Unusable(format!(
                "the destination already has {} tables; use an empty database",
                self.service
            )));
        }
        for Named { name: table } in load!(
            source,
            Named,
            sql_query("SELECT name FROM sqlite_schema WHERE type = 'table'")
        )? {
            target.script(&format!("DELETE FROM {table}")).await?;
            progress(&table, copy_table(&mut source, &mut target, &table).await?);
        }
        Ok(target)
    }
}

async fn copy_table(source: &mut Db, target: &mut Db, table: &str) -> Result<usize, Error> {
    let columns = load!(
        source,
        Named,
        sql_query("SELECT name FROM pragma_table_info($1)").bind::<Text, _>(table)
    )?;
    let member = |Named { name }: &Named| {
        format!(r"'{name}', iif(typeof({name}) = 'blob', '\x' || hex({name}), {name})")
    };
    let members = columns.iter().map(member).collect::<Vec<_>>().join(", ");
    let read = format!(
        "SELECT rowid AS position, json_object({members}) AS json FROM {table} WHERE rowid > $1 ORDER BY rowid LIMIT {ROWS_PER_PAGE}"
    );
    let write = format!(
        "INSERT INTO {table} SELECT * FROM json_populate_recordset(NULL::{table}, $1::json)"
    );
    let (mut position, mut copied) = (i64::MIN, 0);
    loop {
        let rows = load!(source, Row, sql_query(&read).bind::<BigInt, _>(position))?;
        let Some(last) = rows.last() else {
            return Ok(copied);
        };
        position = last.position;
        let page = format!(
            "[{}]",
            rows.iter()
                .map(|row| row.json.as_str())
                .collect::<Vec<_>>()
                .join(",")
        );
        copied += execute!(target, sql_query(&write).bind::<Text, _>(&page))?;
    }
}
