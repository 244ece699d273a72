//! The keys that a service issues or verifies credentials with: from memory, else from Redis, else
//! from ks (the key server).
//!
//! The index, which lists every key without its secrets, arrives over a watch. An id beyond it may
//! be a new key's, so it is refused only once ks has said that there is no such key.

mod cache;
mod checks;
mod fetcher;
mod index;
mod maintenance;
mod opener;
mod shared;
#[cfg(test)]
mod tests;

pub use cache::{KeyCache, VerifyError};
pub use shared::cache_secret;
