//! The keys that a service issues or verifies credentials with: from memory, else from Redis, else
//! from ks (the key server).
//!
//! The index, which lists every key without its secrets, arrives over a watch. So an id that names
//! no key is refused without asking anyone.

mod cache;
mod fetcher;
mod index;
mod maintenance;
mod opener;
mod shared;
#[cfg(test)]
mod tests;

pub use cache::{KeyCache, VerifyError};
pub use shared::cache_secret;
