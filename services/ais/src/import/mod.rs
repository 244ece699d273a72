//! Stores what an actrix server held, so that the mesh can take over from it.
//!
//! An import can be repeated. It then changes only what has changed in actrix since the last one,
//! and it never undoes a revocation or a termination that was made here.

mod actors;
mod manufacturers;
mod packages;
mod realms;

use actrix_import::{Outcome, Report, Snapshot};
use actrix_store::Db;
use actrix_time::UnixTime;

use crate::{
    admin::{Author, audit},
    hashes,
    imported::{self, Kind},
    issuing,
};

/// Writes the snapshot's realms, manufacturers, packages and actors in the transaction `db`, which
/// the caller commits. `by` is the operator's name, and `progress` is told each step.
///
/// # Errors
///
/// It fails if an id of actrix's is already that of something which was made here.
pub async fn import_actrix(
    db: &mut Db,
    snapshot: &Snapshot,
    by: &str,
    report: &mut Report,
    progress: &dyn Fn(&str),
) -> anyhow::Result<()> {
    let revision = db.next_revision().await?;

    progress("importing realms");
    realms::import(db, snapshot, revision, report).await?;

    progress("importing manufacturers and packages");
    manufacturers::import(db, snapshot, report).await?;
    packages::import(db, snapshot, report).await?;

    actors::import(db, snapshot, report, progress).await?;

    let newest_actor = snapshot.actors.last();
    let registered_at = newest_actor.map(|actor| issuing::issue_time(actor.id.serial));
    imported::save_newest_actor(db, registered_at, snapshot.taken_at).await?;

    let author = Author::operator(by, "files", snapshot.taken_at);
    let subject = format!(
        "{} new realms, {} new packages, {} new actors",
        report.realms.new, report.packages.new, report.actors.new
    );
    audit::record(db, &author, "import from actrix", &subject).await?;
    Ok(())
}

/// Records a hash of the `secret` that actrix has for one of the mesh's secret files, and says how
/// it compares with that of the last import.
///
/// # Errors
///
/// It fails if the database does.
pub async fn record_imported_secret(
    db: &mut Db,
    file: &str,
    secret: &str,
    now: UnixTime,
) -> anyhow::Result<Outcome> {
    let outcome = match imported::records(db, Kind::Secret).await?.get(file) {
        None => Outcome::New,
        Some(hash) if hashes::matches_salted(hash, secret) => Outcome::Unchanged,
        Some(_) => Outcome::Changed,
    };
    imported::save_record(db, Kind::Secret, file, &hashes::salted(secret), now).await?;
    Ok(outcome)
}
