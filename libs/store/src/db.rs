//! A connection that is in use, and the transaction on it.
//!
//! A request may be dropped at any await. Its connection goes back to the pool only if no statement
//! or transaction is open on it, which the general-purpose pools cannot tell. Otherwise the
//! connection is closed, and the database undoes its work.

use std::{sync::Arc, time::Duration};

use tokio::sync::OwnedSemaphorePermit;

use crate::{
    connection::Connection,
    error::Error,
    pool::{Checkout, Pool},
    schema::Schema,
};

/// How long this side waits for PostgreSQL's answer to a statement.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(10);
/// The same limit in a long transaction, where it only ends the wait for a server that is gone.
const LONG_STATEMENT_TIMEOUT: Duration = Duration::from_secs(60 * 60);

/// Lifts the server's time-outs until the transaction ends.
const LIFT_TIMEOUTS: &str =
    "SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL statement_timeout = 0";

/// One connection, perhaps inside a transaction. Dropping it undoes an uncommitted transaction.
///
/// After one statement has failed, every later one fails too, and so does the commit.
pub struct Db {
    /// This is `None` once a statement has failed.
    connection: Option<Connection>,
    pool: Arc<Pool>,
    /// Whether a statement has been started and has not finished.
    in_statement: bool,
    in_transaction: bool,
    statement_timeout: Duration,
    /// Dropping this lets the next caller take a connection.
    _slot: OwnedSemaphorePermit,
}

impl Db {
    /// Takes a connection from the pool, outside any transaction.
    pub(crate) async fn check_out(pool: &Arc<Pool>) -> Result<Self, Error> {
        let Checkout { connection, slot } = pool.check_out().await?;
        Ok(Self {
            connection: Some(connection),
            pool: pool.clone(),
            in_statement: false,
            in_transaction: false,
            statement_timeout: STATEMENT_TIMEOUT,
            _slot: slot,
        })
    }

    /// The schema of the service that the connection belongs to.
    pub(crate) fn schema(&self) -> &'static Schema {
        self.pool.schema
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        self.pool.location.is_sqlite()
    }

    /// Starts a transaction.
    pub(crate) async fn begin(&mut self) -> Result<(), Error> {
        // IMMEDIATE takes SQLite's write lock at the start, while waiting for it is still possible.
        let statement = if self.is_sqlite() {
            "BEGIN IMMEDIATE"
        } else {
            "BEGIN"
        };

        // This is set first, in case the caller is dropped while the statement is on its way.
        self.in_transaction = true;
        self.run_script(statement).await
    }

    /// Lets the open transaction, and each of its statements, take as long as bulk work needs.
    pub(crate) async fn lift_timeouts(&mut self) -> Result<(), Error> {
        if !self.is_sqlite() {
            self.run_script(LIFT_TIMEOUTS).await?;
        }
        self.statement_timeout = LONG_STATEMENT_TIMEOUT;
        Ok(())
    }

    /// Makes the transaction's changes durable.
    pub async fn commit(mut self) -> Result<(), Error> {
        self.run_script("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    /// Runs one or more statements that take no parameters.
    pub(crate) async fn run_script(&mut self, sql: &str) -> Result<(), Error> {
        let limit = self.statement_timeout;
        let connection = self.start_statement()?;
        let outcome = connection.run_script(sql, limit).await;
        self.finish_statement(outcome)
    }

    /// How long to wait for PostgreSQL's answer to a statement.
    #[doc(hidden)]
    pub fn statement_timeout(&self) -> Duration {
        self.statement_timeout
    }

    /// Lends the connection for one statement, which must end with [`Self::finish_statement`].
    #[doc(hidden)]
    pub fn start_statement(&mut self) -> Result<&mut Connection, Error> {
        self.in_statement = true;
        self.connection
            .as_mut()
            .ok_or_else(|| Error::temporary("an earlier statement failed"))
    }

    /// Notes that a statement has ended, closes the connection if it failed, and passes on its
    /// outcome.
    #[doc(hidden)]
    pub fn finish_statement<T>(&mut self, outcome: Result<T, Error>) -> Result<T, Error> {
        self.in_statement = false;
        if outcome.is_err() {
            self.connection = None;
            self.pool.close_idle();
        }
        outcome
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        let Some(mut connection) = self.connection.take() else {
            return;
        };

        let is_reusable = match &mut connection {
            Connection::Sqlite(sqlite) if self.in_transaction => sqlite.roll_back().is_ok(),
            Connection::Sqlite(_) => true,
            // A destructor cannot wait for the server, so closing is the only way to roll back.
            Connection::Postgres(_) => !self.in_transaction && !self.in_statement,
        };
        if is_reusable {
            self.pool.give_back(connection);
        }
    }
}
