//! Runs statements on an open connection, and leaves nothing behind on it.
//!
//! A pooler such as PgBouncer may give each transaction another server connection, which it shares
//! with other clients. So no statement is prepared under a name, and every setting is made inside a
//! transaction and ends with it.

use std::{pin::pin, time::Duration};

use futures_util::{TryStreamExt, future::join3};
use tokio::{sync::oneshot, time::timeout};
use tokio_postgres::Client;

use super::{
    failure::classify,
    statement::{Answer, Request, Statement},
};
use crate::error::Error;

/// How long this side waits for the answer to a statement.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(10);
/// The same limit in a long transaction, where it only ends the wait for a server that is gone.
const LONG_STATEMENT_TIMEOUT: Duration = Duration::from_secs(60 * 60);

/// Transactions take turns by locking a counter's row, and must then see what the one before has
/// committed, so the isolation level is not left to the server's default. The time-outs ensure that
/// a replica which stalls does not keep its locks, or its place in a queue, from the others.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL idle_in_transaction_session_timeout = '5s'; SET LOCAL statement_timeout = '30s'";

/// Lifts the server's time-outs until the transaction ends.
const LIFT_TIMEOUTS: &str =
    "SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL statement_timeout = 0";

/// Which kind of transaction is open.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Transaction {
    None,
    Ordinary,
    Long,
}

/// A connection to PostgreSQL. It is public only because the macros use it.
pub struct Session {
    client: Client,
    transaction: Transaction,
    /// Dropping this ends the task that drives the socket, even if an answer is outstanding.
    _keep_driving: oneshot::Sender<()>,
}

impl Session {
    /// Starts a task for `driver`, which moves the bytes of `client`.
    pub(super) fn new(client: Client, driver: impl Future<Output: Send> + Send + 'static) -> Self {
        let (keep_driving, dropped) = oneshot::channel();
        tokio::spawn(async move {
            // The driver comes first, so that it can say goodbye to the server.
            tokio::select! {
                biased;
                _ = driver => {}
                _ = dropped => {}
            }
        });

        Self {
            client,
            transaction: Transaction::None,
            _keep_driving: keep_driving,
        }
    }

    /// Whether the connection is known to be lost.
    pub(crate) fn is_closed(&self) -> bool {
        self.client.is_closed()
    }

    pub(crate) async fn begin(&mut self) -> Result<(), Error> {
        self.transaction = Transaction::Ordinary;
        self.run_script(BEGIN).await
    }

    /// Lets the open transaction, and each of its statements, take as long as bulk work needs.
    pub(crate) async fn lift_timeouts(&mut self) -> Result<(), Error> {
        self.run_script(LIFT_TIMEOUTS).await?;
        self.transaction = Transaction::Long;
        Ok(())
    }

    pub(crate) async fn commit(&mut self) -> Result<(), Error> {
        self.end_transaction("COMMIT").await
    }

    pub(crate) async fn roll_back(&mut self) -> Result<(), Error> {
        self.end_transaction("ROLLBACK").await
    }

    async fn end_transaction(&mut self, sql: &str) -> Result<(), Error> {
        self.run_script(sql).await?;
        self.transaction = Transaction::None;
        Ok(())
    }

    /// Runs one or more statements that take no parameters.
    pub(crate) async fn run_script(&self, sql: &str) -> Result<(), Error> {
        self.in_time(self.client.batch_execute(sql)).await
    }

    /// Runs a statement in the open transaction, or else in one of its own.
    pub async fn run<T>(&self, statement: Statement<T>) -> Result<T, Error> {
        let request = statement.request.map_err(Error::failed_statement)?;
        // The box keeps the driver's futures out of the future of everything that uses the store.
        let answer = Box::pin(self.answer(request)).await?;
        (statement.read)(answer).map_err(Error::failed_statement)
    }

    async fn answer(&self, request: Request) -> Result<Answer, Error> {
        if self.transaction == Transaction::None {
            self.in_time(self.send_in_own_transaction(request)).await
        } else {
            self.in_time(self.send(request)).await
        }
    }

    /// The three messages leave in order without waiting for answers, so they take one round trip.
    async fn send_in_own_transaction(
        &self,
        request: Request,
    ) -> Result<Answer, tokio_postgres::Error> {
        let begin = self.client.batch_execute(BEGIN);
        let commit = self.client.batch_execute("COMMIT");
        let (begun, answer, committed) = join3(begin, self.send(request), commit).await;

        begun?;
        let answer = answer?;
        committed?;
        Ok(answer)
    }

    async fn send(&self, request: Request) -> Result<Answer, tokio_postgres::Error> {
        let Request { sql, parameters } = request;
        let stream = self.client.query_typed_raw(&sql, parameters).await?;
        let mut stream = pin!(stream);

        let mut rows = Vec::new();
        while let Some(row) = stream.try_next().await? {
            rows.push(row);
        }
        let rows_affected = stream.rows_affected().unwrap_or(0);
        Ok(Answer {
            rows,
            rows_affected,
        })
    }

    /// Awaits the server for as long as the transaction allows, and classes a failure.
    async fn in_time<T>(
        &self,
        exchange: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Error> {
        let limit = match self.transaction {
            Transaction::None | Transaction::Ordinary => STATEMENT_TIMEOUT,
            Transaction::Long => LONG_STATEMENT_TIMEOUT,
        };
        match timeout(limit, exchange).await {
            Ok(outcome) => outcome.map_err(classify),
            Err(_) => Err(Error::temporary("a statement timed out")),
        }
    }
}
