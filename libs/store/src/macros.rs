//! The macros that run a diesel query on whichever database a `Db` is connected to.
//!
//! They are macros because diesel gives a query a different type for each backend. They may be used
//! only in async code.

/// Runs a statement, and gives the number of rows that it changed.
#[macro_export]
macro_rules! execute {
    ($db:expr, $query:expr) => {
        $crate::run!($db, execute, $query)
    };
}

/// Runs a query, and gives its rows as a `Vec<$row>`.
#[macro_export]
macro_rules! load {
    ($db:expr, $row:ty, $query:expr) => {{
        let rows: Result<Vec<$row>, $crate::Error> = $crate::run!($db, load, $query);
        rows
    }};
}

/// Runs a query, and gives its first row, if it has one.
#[macro_export]
macro_rules! first {
    ($db:expr, $row:ty, $query:expr) => {
        $crate::load!($db, $row, $query).map(|rows| rows.into_iter().next())
    };
}

/// Runs a query by `$method`, which is `execute` or `load`: blocking for SQLite, and async for
/// PostgreSQL.
#[doc(hidden)]
#[macro_export]
macro_rules! run {
    ($db:expr, $method:ident, $query:expr) => {{
        use $crate::internal::Connection;

        let outcome = match $db.start_statement() {
            Ok(Connection::Sqlite(sqlite)) => {
                sqlite.run(|connection| ::diesel::RunQueryDsl::$method($query, connection))
            }
            Ok(Connection::Postgres(session)) => {
                let statement = $crate::internal::Statement::$method($query);
                session.run(statement).await
            }
            Err(error) => Err(error),
        };
        $db.finish_statement(outcome)
    }};
}
