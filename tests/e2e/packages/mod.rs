//! Packages: how a manufacturer publishes one under `/mfr`, and how an actor registers from one.

mod requests;
mod sdk;
