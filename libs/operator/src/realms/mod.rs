//! `realm`: making and changing realms, the tenants of a mesh.

mod calls;
mod command;
mod policy;
mod summary;

pub(crate) use self::calls::Realms;
pub use self::{
    command::RealmCommand,
    policy::{Admission, DefaultAcl},
    summary::{RealmStatus, RealmSummary},
};
