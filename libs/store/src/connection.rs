//! An open connection to either kind of database.

use diesel::connection::SimpleConnection;

use crate::{error::Error, postgres::Session, sqlite::Sqlite};

/// An open connection. It is public only because the macros match on it.
pub enum Connection {
    Sqlite(Sqlite),
    Postgres(Session),
}

impl Connection {
    /// Runs one or more statements that take no parameters.
    pub(crate) async fn run_script(&mut self, sql: &str) -> Result<(), Error> {
        match self {
            Self::Sqlite(sqlite) => sqlite.run(|connection| connection.batch_execute(sql)),
            Self::Postgres(session) => session.run_script(sql).await,
        }
    }

    pub(crate) async fn begin(&mut self) -> Result<(), Error> {
        match self {
            // IMMEDIATE takes the write lock at the start, while waiting for it is still possible.
            Self::Sqlite(_) => self.run_script("BEGIN IMMEDIATE").await,
            Self::Postgres(session) => session.begin().await,
        }
    }

    /// Lets the open transaction take as long as bulk work needs. SQLite always does.
    pub(crate) async fn lift_timeouts(&mut self) -> Result<(), Error> {
        match self {
            Self::Sqlite(_) => Ok(()),
            Self::Postgres(session) => session.lift_timeouts().await,
        }
    }

    pub(crate) async fn commit(&mut self) -> Result<(), Error> {
        match self {
            Self::Sqlite(_) => self.run_script("COMMIT").await,
            Self::Postgres(session) => session.commit().await,
        }
    }
}
