//! Durable storage: the same diesel queries on SQLite and on PostgreSQL.
//!
//! A service opens a [`Store`] with its [`Schema`], takes a [`Db`] from it, and runs queries with
//! [`execute!`], [`load!`] and [`first!`], which compile each query for both databases.
//!
//! SQLite's statements block their thread, so a store needs tokio's multi-threaded runtime.

mod access;
mod connection;
mod counters;
mod db;
mod error;
mod location;
mod macros;
mod migration;
mod pool;
mod postgres;
mod retry;
mod revision;
mod schema;
mod sqlite;
mod store;
#[cfg(test)]
mod tests;
mod transfer;

pub use db::Db;
pub use error::Error;
pub use location::Location;
pub use migration::Migrated;
pub use revision::Revisions;
pub use schema::Schema;
pub use store::Store;

/// The items that the macros expand to. Nothing else should use them.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        connection::Connection,
        postgres::{Session, Statement},
        sqlite::Sqlite,
    };
}
