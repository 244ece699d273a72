//! What services keep in memory or in Redis, so that no message waits for another process.
//!
//! [`KeyCache`] follows the keys at ks (the key server), and [`StandingCache`] follows the realms
//! and revocations at ais (the identity service). [`Redis`] is the connection through which the
//! replicas of a service share what they know.

mod follow;
mod keys;
mod lookups;
mod redis_client;
mod standing;

pub use keys::{KeyCache, VerifyError, cache_secret};
pub use lookups::Lookups;
pub use redis_client::{Redis, RedisLocation, RedisTlsFiles};
pub use standing::StandingCache;
