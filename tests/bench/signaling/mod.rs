//! The signaling benchmark: pings, signals, routes and registrations among many idle actors.
//!
//! Each cost is also given as a multiple of the *floor*: the cost of a bare WebSocket echo, which
//! is the cheapest thing that such a server can do.

mod comparison;
mod floor;
mod readings;
mod report;
mod scenario;

use actrix_tests::built;
use comparison::Comparison;
pub(crate) use floor::{ECHO_SERVER_COMMAND, serve_echo};

/// Measures this build once, or compares it with the baseline if the environment names one.
pub(crate) async fn run() {
    let this_build = built("actrix-mesh");
    match Comparison::from_environment() {
        Some(comparison) => comparison.run(&this_build).await,
        None => {
            scenario::run(&this_build).await;
        }
    }
}
