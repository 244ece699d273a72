//! Reads what an actrix server has stored, so that the mesh can take over from it.
//!
//! actrix is the single-node server that this mesh replaces. [`Snapshot::read`] reads its
//! configuration and its SQLite files, and never writes to them, so actrix may still be running.
//! The snapshot is in the mesh's own terms. ks (the key server) and ais (the identity service) each
//! store their part of it.
//!
//! A row that cannot be used does not stop the reading. It is listed in the [`Report`], with the
//! reason.

mod actors;
mod config;
mod database;
mod keys;
mod manufacturers;
mod realms;
mod report;
mod settings;
mod snapshot;

pub use crate::{
    actors::{Actor, RenewalToken},
    keys::{SigningKey, SigningKeys},
    manufacturers::{Manufacturer, ManufacturerKey, ManufacturerStatus, Package},
    realms::{AclRow, PreviousSecret, Realm, RealmSecret},
    report::{Outcome, Remark, Report, Tally},
    snapshot::{Snapshot, Source},
};
