//! The mesh as its users meet it. One binary, because linking is the slow part of a build.
//!
//! Tests run on a runtime with threads, which blocking calls to child processes need.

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
mod telemetry;
