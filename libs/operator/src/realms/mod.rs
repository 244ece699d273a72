//! `realm`: making and changing realms, the tenants of a mesh.

mod calls;
mod command;
mod policy;
pub(crate) mod rules;
mod summary;

pub use self::{
    calls::DEFAULT_OVERLAP,
    command::RealmCommand,
    policy::{Admission, DefaultAcl},
    rules::{AclCommand, CallerRealm, Permission, RuleSummary},
    summary::{RealmStatus, RealmSummary},
};
pub(crate) use self::{calls::Realms, command::ChosenSecret};
