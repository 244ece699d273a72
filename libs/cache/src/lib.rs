//! What services keep in memory or in Redis, so that no message waits for another process.
//!
//! [`KeyCache`] follows the keys at ks (the key server), and [`StandingCache`] follows the realms
//! and revocations at ais (the identity service). [`Redis`] is the connection through which the
//! replicas of a service share what they know.

mod follow;
mod keys;
mod lookups;
mod redis_connection;
mod redis_location;
mod standing;

pub use keys::{KeyCache, VerifyError, cache_secret};
pub use lookups::Lookups;
pub use redis_connection::Redis;
pub use redis_location::RedisLocation;
pub use standing::StandingCache;
