//! ais, the identity service. It keeps the realms and registrations, issues credentials, and
//! decides when the key that signs them is rotated.
//!
//! It has these parts, each of which owns its state:
//!
//! | Module | Its job |
//! |---|---|
//! | `admission` | decides whether an actor may enter a realm |
//! | `packages` | keeps manufacturers and their packages, and checks an actor's package |
//! | `issuing` | registers actors and renews their credentials, with the help of those two |
//! | `admin` | carries out operators' commands, and keeps the audit log |
//! | `import` | stores what an actrix server held, so that the mesh can take over from it |
//! | `rotation` | has ks, the key server, replace the key in time |
//! | `sweep` | deletes what has expired |
//!
//! The `grpc` module adapts the first four to the gRPC services. The other modules hold what the
//! parts share.

mod admin;
mod admission;
mod config;
mod failure;
mod grpc;
mod hashes;
mod import;
mod imported;
mod issuing;
mod ks_client;
mod nonces;
mod packages;
mod profile_limits;
mod realms;
mod registrations;
mod rotation;
mod startup;
mod sweep;
mod tables;
#[cfg(test)]
mod test_support;

pub use crate::{
    admin::record_in_store,
    config::Config,
    import::{import_actrix, record_imported_secret},
    startup::start,
    tables::SCHEMA,
};
