//! A connection that is in use, and the transaction on it.
//!
//! A request may be dropped at any await, which the general-purpose pools cannot tell. If that
//! happens between statements, its transaction is rolled back and its connection goes back to the
//! pool. If it happens during one, the connection is closed, and the database undoes its work.

use std::sync::Arc;

use crate::{
    connection::Connection,
    error::Error,
    pool::{Checkout, Pool},
    schema::Schema,
};

/// One connection, perhaps inside a transaction. Dropping it undoes an uncommitted transaction.
///
/// After one statement has failed, every later one fails too, and so does the commit.
pub struct Db {
    /// This is `None` once a statement has failed.
    checkout: Option<Checkout>,
    pool: Arc<Pool>,
    /// Whether a statement has been started and has not finished.
    in_statement: bool,
    in_transaction: bool,
}

impl Db {
    /// Takes a connection from the pool, outside any transaction.
    pub(crate) async fn check_out(pool: &Arc<Pool>) -> Result<Self, Error> {
        Ok(Self {
            checkout: Some(pool.check_out().await?),
            pool: pool.clone(),
            in_statement: false,
            in_transaction: false,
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
        // This is set first, in case the caller is dropped while the statement is on its way.
        self.in_transaction = true;
        let outcome = self.start_statement()?.begin().await;
        self.finish_statement(outcome)
    }

    /// Lets the open transaction, and each of its statements, take as long as bulk work needs.
    pub(crate) async fn lift_timeouts(&mut self) -> Result<(), Error> {
        let outcome = self.start_statement()?.lift_timeouts().await;
        self.finish_statement(outcome)
    }

    /// Makes the transaction's changes durable.
    pub async fn commit(mut self) -> Result<(), Error> {
        let outcome = self.start_statement()?.commit().await;
        self.finish_statement(outcome)?;
        self.in_transaction = false;
        Ok(())
    }

    /// Runs one or more statements that take no parameters.
    pub(crate) async fn run_script(&mut self, sql: &str) -> Result<(), Error> {
        let outcome = self.start_statement()?.run_script(sql).await;
        self.finish_statement(outcome)
    }

    /// Lends the connection for one statement, which must end with [`Self::finish_statement`].
    #[doc(hidden)]
    pub fn start_statement(&mut self) -> Result<&mut Connection, Error> {
        let Some(checkout) = &mut self.checkout else {
            return Err(Error::temporary("an earlier statement failed"));
        };
        self.in_statement = true;
        Ok(&mut checkout.connection)
    }

    /// Notes that a statement has ended, gives the connection up if it failed, and passes on its
    /// outcome.
    #[doc(hidden)]
    pub fn finish_statement<T>(&mut self, outcome: Result<T, Error>) -> Result<T, Error> {
        self.in_statement = false;
        match &outcome {
            Ok(_) => {}
            // PostgreSQL has refused the statement, and a new connection would fare no better.
            Err(Error::NeedsOperator(_)) if !self.is_sqlite() => self.release(),
            Err(_) => {
                if self.checkout.take().is_some() {
                    self.pool.close_idle();
                }
            }
        }
        outcome
    }

    /// Returns the connection to the pool, after undoing any open transaction.
    fn release(&mut self) {
        let Some(checkout) = self.checkout.take() else {
            return;
        };

        if self.in_transaction {
            self.pool.roll_back_and_give_back(checkout);
        } else {
            self.pool.give_back(checkout);
        }
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        if !self.in_statement {
            self.release();
        }
    }
}
