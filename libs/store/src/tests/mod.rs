//! Tests of the store's contracts, on SQLite files in temporary directories.

mod errors;
mod fixture;
mod migrations;
mod revisions;
mod transactions;
mod transfer;
