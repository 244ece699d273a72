//! What the operator's commands answer.

use serde::Serialize;

use crate::{
    actors::{ActorPage, RevokedActor},
    audit::AuditEntry,
    explain::Explanation,
    keys::KeySummary,
    manufacturers::ManufacturerKey,
    packages::PackageSummary,
    realms::{RealmSummary, RuleSummary},
    status::MeshStatus,
};

/// The result of a command.
///
/// It is serialized as its contents alone, and that JSON is what `--json` prints and the console
/// reads, so the names and the order of fields are promised. A member whose name ends in `_at` is
/// a time in Unix seconds.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Answer {
    /// The health and the load of the whole mesh.
    Status(MeshStatus),
    /// A realm that was made or changed.
    Realm(RealmSummary),
    /// Every realm.
    Realms(Vec<RealmSummary>),
    /// The rule that was added to a realm, or removed from it.
    Rule(RuleSummary),
    /// Every rule of a realm.
    Rules(Vec<RuleSummary>),
    /// Every key, oldest first, after any change that the command made.
    Keys(Vec<KeySummary>),
    /// One page of the connected actors.
    Actors(ActorPage),
    /// The actor that was revoked.
    RevokedActor(RevokedActor),
    /// The keys of every manufacturer, or of the one that was changed.
    ManufacturerKeys(Vec<ManufacturerKey>),
    /// The package that was revoked.
    Package(PackageSummary),
    /// The published packages.
    Packages(Vec<PackageSummary>),
    /// Whether one actor can reach another.
    Explanation(Box<Explanation>),
    /// Entries of the audit log, newest first.
    Audit(Vec<AuditEntry>),
}
