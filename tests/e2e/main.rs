//! The end-to-end tests, which use the mesh as actors and operators do.
//!
//! Each module tests one subject, apart from `support`, which holds steps that several of them
//! share. The servers are started by the harness, the crate `actrix_tests`.
//!
//! All the tests are in one binary, because linking is the slow part of a build. Each runs on a
//! multi-threaded runtime, because the harness blocks while it waits for a child process.

mod capabilities;
mod commands;
mod compatibility;
mod configuration;
mod faults;
mod gateway;
mod hops;
mod isolation;
mod lifetimes;
mod limits;
mod lookups;
mod nuactor;
mod operator_limits;
mod packages;
mod registration;
mod relay;
mod replicas;
mod sdks;
mod storage;
mod support;
mod telemetry;
