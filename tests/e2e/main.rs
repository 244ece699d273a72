//! The end-to-end tests, which use the mesh as actors and operators do.
//!
//! Each module tests one subject, apart from `support`, which holds steps that several of them
//! share. The servers are started by the harness, the crate `actrix_tests`.
//!
//! All the tests are in one binary, because linking is the slow part of a build. Each runs on a
//! multi-threaded runtime, because the harness blocks while it waits for a child process.

mod admin_api;
mod capabilities;
mod collectors;
mod commands;
mod compatibility;
mod configuration;
mod faults;
mod gateway;
mod health;
mod hops;
mod hosts;
mod isolation;
mod lifetimes;
mod limits;
mod lookups;
mod nuactor;
mod operator_limits;
mod packages;
mod postgresql;
mod promises;
mod proxies;
mod realm_rules;
mod redis_setups;
mod registration;
mod relay;
mod replicas;
mod sdks;
mod storage;
mod support;
mod takeover;
mod telemetry;
mod turn_hosts;
