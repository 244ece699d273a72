//! What operators can ask of a mesh.
//!
//! A [`Command`] is parsed from the command line or from the console's JSON. [`Operator::run`]
//! gives both the same [`Answer`], so neither can do what the other cannot.

mod actors;
mod answer;
mod audit;
mod clients;
mod command;
mod error;
mod explain;
mod keys;
mod manufacturers;
mod operator;
mod packages;
mod paging;
mod realms;
mod records;
mod status;
mod tap;

pub use crate::{
    actors::{ActorCommand, ActorPage, ConnectedActor, RevokedActor},
    answer::Answer,
    audit::{AuditEntry, SecretChange},
    clients::ServiceAddress,
    command::Command,
    error::Error,
    explain::{ActorState, Explanation},
    keys::{KeySummary, KeysCommand},
    manufacturers::{
        ManufacturerCommand, ManufacturerKey, ManufacturerKeyState, ManufacturerStatus,
    },
    operator::Operator,
    packages::{PackageCommand, PackageStatus, PackageSummary},
    realms::{
        AclCommand, Admission, CallerRealm, DEFAULT_OVERLAP, DefaultAcl, Permission, RealmCommand,
        RealmStatus, RealmSummary, RuleSummary,
    },
    records::Records,
    status::{
        HopStatus, MeshStatus, ReplicaMetrics, ReplicaState, ReplicaStatus, Samples, TurnStatus,
    },
    tap::{Tap, TapEvent},
};
