//! How actors find each other: routes and their ranking, discovery, specs and presence.

mod discovery;
mod ranking;
