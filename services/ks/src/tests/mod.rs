//! Tests of ks's contracts, on a temporary SQLite file and with a manual clock.

mod encryption;
mod fixture;
mod life_cycle;
mod service;
