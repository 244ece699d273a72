//! Connects to a SQLite file, runs statements on it, and classes their failures.
//!
//! diesel does not give SQLite's result codes. The one failure of an embedded database that passes
//! by itself is a lock that another connection holds, and SQLite reports that to a busy handler. So
//! a failure is temporary if the handler gave up waiting, and needs an operator otherwise.

use std::{
    fmt::Display,
    fs,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use diesel::{
    Connection as _, QueryResult, SqliteConnection, connection::SimpleConnection,
    sqlite::BusyDecision,
};
use tokio::task::block_in_place;

use crate::error::Error;

/// How long a statement waits for a lock that another connection holds.
pub(crate) const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause between two tries at a lock starts at the first of these and doubles up to the second.
const FIRST_LOCK_PAUSE: Duration = Duration::from_millis(1);
const MAX_LOCK_PAUSE: Duration = Duration::from_millis(100);

/// FULL syncs the log at each commit, so an acknowledged write outlives a power cut, and not only a
/// crash.
const SETUP: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;";

/// The file that holds a service's tables.
pub(crate) fn file_of(directory: &Path, service: &str) -> PathBuf {
    directory.join(format!("{service}.db"))
}

/// A connection to a SQLite file. It is public only because the macros use it.
pub struct Sqlite {
    connection: SqliteConnection,
    /// The busy handler sets this when it gives up waiting for a lock.
    lock_timed_out: Arc<AtomicBool>,
}

impl Sqlite {
    /// Opens a service's file, which only its owner may read, and makes it if it is missing. This
    /// blocks the thread.
    pub(crate) fn open(
        directory: &Path,
        service: &str,
        lock_timeout: Duration,
    ) -> Result<Self, Error> {
        let file = file_of(directory, service);

        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(directory)
            .map_err(|error| unusable_file(&file, error))?;
        // This opens the file only if it is new, because closing any descriptor of a file drops
        // every lock that the process holds on it.
        _ = fs::OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&file);

        let mut connection = SqliteConnection::establish(&file.to_string_lossy())
            .map_err(|error| unusable_file(&file, error))?;
        let lock_timed_out = Arc::new(AtomicBool::new(false));
        connection.on_busy(busy_handler(lock_timeout, lock_timed_out.clone()));

        let mut sqlite = Self {
            connection,
            lock_timed_out,
        };
        match sqlite.set_up() {
            Ok(()) => Ok(sqlite),
            Err(error) if sqlite.lock_timed_out.load(Relaxed) => Err(Error::temporary(error)),
            Err(error) => Err(unusable_file(&file, error)),
        }
    }

    /// Sets the file's journal mode and the connection's durability.
    fn set_up(&mut self) -> QueryResult<()> {
        let first_attempt = self.connection.batch_execute(SETUP);
        if first_attempt.is_ok() || self.lock_timed_out.load(Relaxed) {
            return first_attempt;
        }

        // When two connections switch a new file to WAL at once, one fails without calling its busy
        // handler. Taking the write lock does wait for the other, so a second failure is real.
        self.connection.batch_execute("BEGIN IMMEDIATE; ROLLBACK")?;
        self.connection.batch_execute(SETUP)
    }

    /// Runs a statement on this thread, after handing the thread's other tasks to another.
    pub fn run<T>(
        &mut self,
        statement: impl FnOnce(&mut SqliteConnection) -> QueryResult<T>,
    ) -> Result<T, Error> {
        self.lock_timed_out.store(false, Relaxed);

        match block_in_place(|| statement(&mut self.connection)) {
            Ok(value) => Ok(value),
            Err(error) if self.lock_timed_out.load(Relaxed) => Err(Error::temporary(error)),
            Err(error) => Err(Error::failed_statement(error)),
        }
    }

    /// Undoes the open transaction. It waits for no lock, so a destructor may call it.
    pub(crate) fn roll_back(&mut self) -> QueryResult<()> {
        self.connection.batch_execute("ROLLBACK")
    }
}

/// A busy handler that waits up to `timeout` for each lock, and then sets `timed_out`.
fn busy_handler(
    timeout: Duration,
    timed_out: Arc<AtomicBool>,
) -> impl FnMut(i32) -> BusyDecision + Send + 'static {
    let mut waited = Duration::ZERO;

    move |earlier_calls_for_this_lock| {
        if earlier_calls_for_this_lock == 0 {
            waited = Duration::ZERO;
        }
        if waited >= timeout {
            timed_out.store(true, Relaxed);
            return BusyDecision::GiveUp;
        }

        let pause = (waited + FIRST_LOCK_PAUSE).min(MAX_LOCK_PAUSE);
        std::thread::sleep(pause);
        waited += pause;
        BusyDecision::Retry
    }
}

/// The error for a file that cannot be opened as a database.
fn unusable_file(file: &Path, problem: impl Display) -> Error {
    Error::NeedsOperator(format!("{}: {problem}", file.display()))
}
