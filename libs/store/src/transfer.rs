//! Moves a whole embedded store: to a backup, from a backup, and into PostgreSQL.
//!
//! Tables and columns are read from SQLite's catalogue, so a new one cannot be forgotten here.

use std::path::Path;

use diesel::{
    QueryableByName, sql_query,
    sql_types::{BigInt, Text},
};

use crate::{
    db::Db,
    error::Error,
    execute, first, load,
    location::Location,
    migration::{self, VERSION_COUNTER},
    retry::Retries,
    schema::Schema,
    sqlite,
    store::Store,
};

/// How many rows are copied to PostgreSQL in one statement.
const ROWS_PER_PAGE: usize = 200;

/// How far a restore moves a counter whose last value is lost. It is more than the counter can have
/// advanced since any backup worth restoring: a key an hour for eleven years.
const LOST_COUNTER_SKIP: i64 = 100_000;

/// The name of a table or of a column.
#[derive(QueryableByName)]
struct NameRow {
    #[diesel(sql_type = Text)]
    name: String,
}

/// One line of the report of SQLite's `quick_check`. A sound file gives the single line "ok".
#[derive(QueryableByName)]
struct CheckRow {
    #[diesel(sql_type = Text)]
    quick_check: String,
}

/// A row of any table, as a JSON object that PostgreSQL can read.
#[derive(QueryableByName)]
struct JsonRow {
    /// SQLite's rowid, by which the pages are ordered.
    #[diesel(sql_type = BigInt)]
    position: i64,
    #[diesel(sql_type = Text)]
    json: String,
}

impl Schema {
    /// Writes a consistent copy of the embedded store in the directory `from`, which may be in use,
    /// into the directory `to`.
    pub async fn back_up(&'static self, from: &Path, to: &Path) -> Result<(), Error> {
        let mut db = self.open_existing(from).await?;

        let check = sql_query("SELECT quick_check FROM pragma_quick_check");
        let report = first!(db, CheckRow, check)?;
        if report.is_none_or(|line| line.quick_check != "ok") {
            let original = sqlite::file_of(from, self.service);
            let message = format!("{} is damaged", original.display());
            return Err(Error::NeedsOperator(message));
        }

        // SQLite fills an empty file and keeps its mode, so the copy is private from the start.
        let copy = sqlite::file_of(to, self.service);
        actrix_host::write_private(&copy, b"")
            .map_err(|error| Error::NeedsOperator(error.to_string()))?;

        let destination = copy.to_string_lossy().into_owned();
        execute!(db, sql_query("VACUUM INTO $1").bind::<Text, _>(destination))?;
        Ok(())
    }

    /// Raises the counters of the store in `restored` to those of the store in `replaced`, so that
    /// no id is handed out twice.
    pub async fn carry_counters(
        &'static self,
        replaced: &Path,
        restored: &Path,
    ) -> Result<(), Error> {
        let restored_store = Store::without_migrating(&Location::embedded(restored), self);
        let mut new = restored_store.begin().await?;

        // A store that is missing or damaged is the usual reason to restore.
        let Ok(mut old) = self.open_existing(replaced).await else {
            for name in self.never_reused_counters {
                new.add_to_counter(name, LOST_COUNTER_SKIP).await?;
            }
            return new.commit().await;
        };

        for name in old.counter_names().await? {
            if name == VERSION_COUNTER {
                continue;
            }
            let old_value = old.counter(&name).await?;
            let new_value = new.counter(&name).await?;
            let shortfall = (old_value - new_value).max(0);
            new.add_to_counter(&name, shortfall).await?;
        }
        new.commit().await
    }

    /// Copies the embedded store in `from` into a PostgreSQL that has none of this service's tables
    /// yet. `progress` is called with each table's name and its number of rows.
    ///
    /// Nothing is kept until the caller commits the returned transaction.
    pub async fn copy(
        &'static self,
        from: &Path,
        to: &Location,
        progress: impl Fn(&str, usize),
    ) -> Result<Db, Error> {
        if to.is_sqlite() {
            let message = "the destination must be a postgres:// URL";
            return Err(Error::NeedsOperator(message.to_owned()));
        }

        // Opening a store would make an empty one if there were none.
        self.open_existing(from).await?;
        let source_store = Store::open(&Location::embedded(from), self).await?;
        let mut source = source_store.begin().await?;
        let mut target = self.create_tables(to).await?;

        let catalogue = sql_query("SELECT name FROM sqlite_schema WHERE type = 'table'");
        let tables = load!(source, NameRow, catalogue)?;
        for NameRow { name: table } in tables {
            // The migrations have already put rows in some tables, such as the counters.
            target.run_script(&format!("DELETE FROM {table}")).await?;
            let rows = copy_table(&mut source, &mut target, &table).await?;
            progress(&table, rows);
        }
        Ok(target)
    }

    /// Starts a [long transaction](Store::begin_long) in which the missing migrations have run, so
    /// that dropping it leaves the tables as they were. It retries as [`Store::open`] does.
    pub async fn begin_bulk(&'static self, location: &Location) -> Result<Db, Error> {
        let store = Store::without_migrating(location, self);

        let mut retries = Retries::start();
        let mut db = loop {
            match store.begin_long().await {
                Ok(db) => break db,
                Err(error) => retries.pause_after(error).await?,
            }
        };

        migration::migrate(&mut db).await?;
        Ok(db)
    }

    /// A connection to an embedded store that exists and is not newer than this binary. The store
    /// may be in use, and is not migrated.
    async fn open_existing(&'static self, directory: &Path) -> Result<Db, Error> {
        let file = sqlite::file_of(directory, self.service);
        if !file.exists() {
            let message = format!("{} does not exist", file.display());
            return Err(Error::NeedsOperator(message));
        }

        let store = Store::without_migrating(&Location::embedded(directory), self);
        let mut db = store.read().await?;
        migration::checked_version(&mut db).await?;
        Ok(db)
    }

    /// Starts a transaction in PostgreSQL, and makes the service's tables in it. It fails if they
    /// are there already.
    async fn create_tables(&'static self, location: &Location) -> Result<Db, Error> {
        let store = Store::without_migrating(location, self);
        // The caller may keep this transaction open while it copies another service.
        let mut db = store.begin_long().await?;

        let found_version = migration::migrate(&mut db).await?;
        if found_version != 0 {
            return Err(Error::NeedsOperator(format!(
                "the destination already has {} tables; use an empty database",
                self.service
            )));
        }
        Ok(db)
    }
}

/// Copies a table from SQLite to PostgreSQL, a page at a time, and gives its number of rows.
async fn copy_table(source: &mut Db, target: &mut Db, table: &str) -> Result<usize, Error> {
    let mut pages = Pages::of(source, table).await?;
    let insert = format!(
        "INSERT INTO {table} SELECT * FROM json_populate_recordset(NULL::{table}, $1::json)"
    );

    let mut copied = 0;
    while let Some(page) = pages.read_next(source).await? {
        copied += execute!(target, sql_query(&insert).bind::<Text, _>(&page))?;
    }
    Ok(copied)
}

/// Reads a SQLite table in pages, each a JSON array of one object for each row.
pub(crate) struct Pages {
    /// The query for the page that follows the rowid `$1`.
    query: String,
    last_position: i64,
}

impl Pages {
    /// Starts at the first row of `table`.
    pub(crate) async fn of(db: &mut Db, table: &str) -> Result<Self, Error> {
        let catalogue = sql_query("SELECT name FROM pragma_table_info($1)").bind::<Text, _>(table);
        let columns = load!(db, NameRow, catalogue)?;

        let members: Vec<String> = columns.iter().map(json_member).collect();
        let members = members.join(", ");
        let query = format!(
            "SELECT rowid AS position, json_object({members}) AS json FROM {table} \
             WHERE rowid > $1 ORDER BY rowid LIMIT {ROWS_PER_PAGE}"
        );
        Ok(Self {
            query,
            last_position: i64::MIN,
        })
    }

    /// The next page, or `None` after the last row.
    pub(crate) async fn read_next(&mut self, db: &mut Db) -> Result<Option<String>, Error> {
        let query = sql_query(&self.query).bind::<BigInt, _>(self.last_position);
        let rows = load!(db, JsonRow, query)?;

        let Some(last) = rows.last() else {
            return Ok(None);
        };
        self.last_position = last.position;

        let objects: Vec<String> = rows.into_iter().map(|row| row.json).collect();
        Ok(Some(format!("[{}]", objects.join(","))))
    }
}

/// The two arguments of `json_object` for a column. JSON has no blobs, so a blob is written in
/// PostgreSQL's hexadecimal form of `bytea`.
fn json_member(column: &NameRow) -> String {
    let name = &column.name;
    format!(r"'{name}', iif(typeof({name}) = 'blob', '\x' || hex({name}), {name})")
}
