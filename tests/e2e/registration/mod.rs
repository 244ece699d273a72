//! How an actor gets an identity, keeps it, and is refused one.

mod admission;
mod revocation;
mod sealed;
mod signed;
