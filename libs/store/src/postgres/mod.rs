//! The PostgreSQL backend, in which a connection string means what it means to libpq.
//!
//! A string is split by `connection_string`, completed by `defaults`, and checked by `options`.
//! `server` then chooses a host, `handshake` logs in to it, and `session` runs statements.

mod certificate;
mod connection_string;
mod defaults;
mod failure;
mod handshake;
mod hosts;
mod options;
mod parameters;
mod password_file;
mod row;
mod server;
mod session;
mod statement;
#[cfg(test)]
mod tests;
mod tls;
mod tls_options;
mod verifier;
mod warnings;

pub(crate) use self::{connection_string::is_connection_string, server::Server};
pub use self::{session::Session, statement::Statement};
