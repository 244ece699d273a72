//! Reads one of actrix's SQLite files as it stands at one moment, without writing anything.
//!
//! actrix's files have no schema version, its columns were added in place, and scripts insert rows
//! by hand. So each row is read as a JSON object of whatever columns there are, and a row that does
//! not fit its struct is reported instead of failing the query.

use std::{
    ffi::OsString,
    fs::{self, File},
    io::{self, Read},
    path::{self, Path, PathBuf},
    time::SystemTime,
};

use actrix_host::FileError;
use actrix_time::UnixTime;
use diesel::{
    connection::{DefaultLoadingMode, SimpleConnection},
    prelude::*,
    sql_query,
    sql_types::{BigInt, Binary, Text},
};
use serde::{Deserialize, de::DeserializeOwned};
use tempfile::TempDir;
use url::Url;

use crate::Report;

/// This waits five seconds for a lock, and then starts the one transaction that all reads share.
const BEGIN_READING: &str = "PRAGMA busy_timeout = 5000; BEGIN";

/// The byte of a SQLite file's header that holds its journal mode, and its value for a write-ahead
/// log (WAL).
const JOURNAL_MODE_OFFSET: usize = 18;
const WAL_MODE: u8 = 2;

/// A struct that a row of one of actrix's tables is read into.
pub(crate) trait Row: DeserializeOwned {
    const TABLE: &str;
    /// The columns whose exact bytes matter. They reach the struct as hexadecimal text.
    const HEX_COLUMNS: &[&str] = &[];
}

/// One of actrix's SQLite files, open for reading.
pub(crate) struct Database {
    path: PathBuf,
    connection: SqliteConnection,
    /// The directory of the copy that is being read, if the file could not be read in place.
    _copy: Option<TempDir>,
}

#[derive(QueryableByName)]
struct TextRow {
    #[diesel(sql_type = Text)]
    text: String,
}

#[derive(QueryableByName)]
struct JsonRow {
    #[diesel(sql_type = BigInt)]
    position: i64,
    #[diesel(sql_type = Binary)]
    json: Vec<u8>,
}

impl Database {
    /// Opens the file, and checks that it is sound.
    pub(crate) fn open(path: &Path) -> Result<Self, FileError> {
        let failed = |problem: io::Error| FileError::new(path, problem);

        // To read a WAL file, SQLite needs an index beside it, and would create a missing one. A
        // running actrix has made that index, so a file without one is at rest and can be copied.
        let needs_index = is_in_wal_mode(path).map_err(failed)?;
        let has_index = with_suffix(path, "-shm").exists() && with_suffix(path, "-wal").exists();
        let copy = if needs_index && !has_index {
            Some(copy_at_rest(path).map_err(failed)?)
        } else {
            None
        };
        let location = match &copy {
            Some(directory) => directory.path().join("db").to_string_lossy().into_owned(),
            None => read_only_url(path).map_err(failed)?,
        };

        let connection =
            SqliteConnection::establish(&location).map_err(|error| FileError::new(path, error))?;
        let mut database = Self {
            path: path.to_owned(),
            connection,
            _copy: copy,
        };
        database.begin_and_check()?;
        Ok(database)
    }

    fn begin_and_check(&mut self) -> Result<(), FileError> {
        let begun = self.connection.batch_execute(BEGIN_READING);
        begun.map_err(|error| self.error(error))?;

        let check = sql_query("SELECT quick_check AS text FROM pragma_quick_check");
        let verdict = check.get_result::<TextRow>(&mut self.connection);
        let verdict = verdict.map_err(|error| self.error(error))?.text;
        if verdict != "ok" {
            return Err(self.error(format_args!("the file is damaged: {verdict}")));
        }
        Ok(())
    }

    /// An error that names this file.
    pub(crate) fn error(&self, problem: impl ToString) -> FileError {
        FileError::new(&self.path, problem)
    }

    /// Whether the file has the table of `R`.
    pub(crate) fn has<R: Row>(&mut self) -> Result<bool, FileError> {
        Ok(!self.columns(R::TABLE)?.is_empty())
    }

    /// Gives each row of a table to `take`, oldest first. A missing table has no rows.
    ///
    /// A row is reported as left behind if it does not fit `R`, or if `take` gives a reason.
    pub(crate) fn read<R: Row>(
        &mut self,
        report: &mut Report,
        mut take: impl FnMut(R) -> Result<(), String>,
    ) -> Result<(), FileError> {
        let columns = self.columns(R::TABLE)?;
        if columns.is_empty() {
            return Ok(());
        }

        let path = &self.path;
        let query = sql_query(select_as_json::<R>(&columns));
        let rows = query.load_iter::<JsonRow, DefaultLoadingMode>(&mut self.connection);
        for row in rows.map_err(|error| FileError::new(path, error))? {
            let row = row.map_err(|error| FileError::new(path, error))?;
            if let Err(reason) = parse(&row.json).and_then(&mut take) {
                let what = format!("row {} of the table {}", row.position, R::TABLE);
                report.leave(what, reason);
            }
        }
        Ok(())
    }

    fn columns(&mut self, table: &str) -> Result<Vec<String>, FileError> {
        let query = sql_query("SELECT name AS text FROM pragma_table_info($1)");
        let rows = query
            .bind::<Text, _>(table)
            .load::<TextRow>(&mut self.connection);
        let rows = rows.map_err(|error| self.error(error))?;
        Ok(rows.into_iter().map(|row| row.text).collect())
    }
}

/// Reads a row's JSON. The parser's own message is not used, because it may quote a secret.
fn parse<R: Row>(json: &[u8]) -> Result<R, String> {
    let text = String::from_utf8_lossy(json);
    let mut parser = serde_json::Deserializer::from_str(&text);
    serde_path_to_error::deserialize(&mut parser).map_err(|error| {
        match error.path().iter().next() {
            Some(column) => {
                format!("its column {column} is empty, or holds a value of the wrong kind")
            }
            None => "the table lacks a column".to_owned(),
        }
    })
}

/// A time that only informs, such as that of a row's creation. Whatever a script has stored in its
/// column, the row is not lost for it.
#[derive(Default, Deserialize)]
pub(crate) struct LooseTime(serde_json::Value);

impl LooseTime {
    /// The time, or the epoch if the column holds no number of seconds.
    pub(crate) fn or_epoch(&self) -> UnixTime {
        UnixTime::from_secs(self.0.as_u64().unwrap_or(0))
    }
}

/// The query that gives each row as a JSON object.
fn select_as_json<R: Row>(columns: &[String]) -> String {
    let is_plain = |name: &&String| {
        let mut bytes = name.bytes();
        bytes.all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };

    let mut members = Vec::new();
    for name in columns.iter().filter(is_plain) {
        let column = format!("\"{name}\"");
        let value = if R::HEX_COLUMNS.contains(&name.as_str()) {
            format!("hex({column})")
        } else {
            // JSON has no blobs, and a script may have stored text as one.
            format!("iif(typeof({column}) = 'blob', CAST({column} AS TEXT), {column})")
        };
        members.push(format!("'{name}', {value}"));
    }

    format!(
        "SELECT rowid AS position, CAST(json_object({}) AS BLOB) AS json FROM {} ORDER BY rowid",
        members.join(", "),
        R::TABLE
    )
}

fn is_in_wal_mode(path: &Path) -> io::Result<bool> {
    let mut header = Vec::new();
    let wanted_bytes = JOURNAL_MODE_OFFSET as u64 + 1;
    File::open(path)?
        .take(wanted_bytes)
        .read_to_end(&mut header)?;
    Ok(header.get(JOURNAL_MODE_OFFSET) == Some(&WAL_MODE))
}

/// The URL by which SQLite opens the file, and the index of its log, only for reading.
fn read_only_url(path: &Path) -> io::Result<String> {
    let url = Url::from_file_path(path::absolute(path)?)
        .map_err(|()| io::Error::other("the path is not usable"))?;
    Ok(format!("{url}?mode=ro&readonly_shm=1"))
}

/// Copies the file and its log into a private directory, under the name `db`.
fn copy_at_rest(path: &Path) -> io::Result<TempDir> {
    let log = with_suffix(path, "-wal");
    let last_changes = || [modified_at(path), modified_at(&log)];
    let before = last_changes();

    let directory = TempDir::new()?;
    copy_contents(path, &directory.path().join("db"))?;
    if log.exists() {
        copy_contents(&log, &directory.path().join("db-wal"))?;
    }

    if last_changes() != before {
        let problem = "the file changed while it was being read; try again";
        return Err(io::Error::other(problem));
    }
    Ok(directory)
}

/// Copies a file without its permissions, so that the copy of a read-only file can be opened.
fn copy_contents(from: &Path, to: &Path) -> io::Result<()> {
    io::copy(&mut File::open(from)?, &mut File::create(to)?)?;
    Ok(())
}

fn modified_at(path: &Path) -> Option<SystemTime> {
    fs::metadata(path).ok()?.modified().ok()
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(path);
    name.push(suffix);
    name.into()
}
