//! The limits of `docs/limits.md` that actors and strangers meet.
//!
//! The tests go up to a limit and far beyond it. Each also checks that the server's memory stayed
//! under a cap.

mod capped;
mod connections;
mod frames;
mod rates;
mod sizes;
mod slow_readers;
mod uploads;
mod wire;
