//! The client of Redis or Valkey.
//!
//! Callers hold a [`Redis`], and a background task keeps its connection open. While Redis is away
//! every command fails at once: nothing in Redis is the only copy, so callers carry on without it.

mod connection;
mod connector;
mod handle;
mod health;
mod location;
mod master;
mod problem;
mod tls;

pub use handle::Redis;
pub(crate) use handle::WatchedKey;
pub use location::RedisLocation;
pub use tls::RedisTlsFiles;
