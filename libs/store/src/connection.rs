//! An open connection to either kind of database.

use std::time::Duration;

use diesel::connection::SimpleConnection;
use diesel_async::{AsyncPgConnection, SimpleAsyncConnection};

use crate::{error::Error, postgres::run_on_postgres, sqlite::Sqlite};

/// An open connection. It is public only because the macros match on it.
pub enum Connection {
    Sqlite(Sqlite),
    Postgres(Box<AsyncPgConnection>),
}

impl Connection {
    /// Runs one or more statements that take no parameters. PostgreSQL must answer within `limit`.
    pub(crate) async fn run_script(&mut self, sql: &str, limit: Duration) -> Result<(), Error> {
        match self {
            Self::Sqlite(sqlite) => sqlite.run(|connection| connection.batch_execute(sql)),
            Self::Postgres(connection) => {
                run_on_postgres(limit, connection.batch_execute(sql)).await
            }
        }
    }
}
