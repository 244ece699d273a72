//! Imports published packages, whose signatures are verified under any of their maker's keys.

use actrix_import::{Outcome, Package, Report, Snapshot};
use actrix_proto::mesh::Manufacturer;
use actrix_store::{Db, execute, first};
use anyhow::{Result, ensure};
use diesel::{ExpressionMethods, QueryDsl, Queryable, delete, insert_into, update};

use crate::{
    imported::{self, Kind},
    packages::{
        catalog::{self, NewPackageRow},
        manifest::{Manifest, check_target},
        manufacturers,
    },
    tables::packages,
};

/// What the store has of a package that is also in actrix.
#[derive(Queryable)]
struct StoredRow {
    id: i64,
    revoked: bool,
    manifest: Vec<u8>,
}

/// Imports every package that verifies or is revoked, and removes those that actrix no longer has.
pub(super) async fn import(db: &mut Db, snapshot: &Snapshot, report: &mut Report) -> Result<()> {
    reserve_ids(db, &snapshot.packages).await?;

    let mut earlier = imported::records(db, Kind::Package).await?;
    for source in &snapshot.packages {
        let name = format!("{} for {}", source.actor_type, source.target);

        let maker = super::manufacturers::find(db, source.actor_type.manufacturer()).await?;
        let key_id = match verify(source, maker.as_ref()) {
            Ok(key_id) => key_id,
            // A revocation must come over even so, or the package could be registered again.
            Err(_) if source.is_revoked && check_target(&source.target).is_ok() => String::new(),
            Err(reason) => {
                report.leave(format_args!("the package {name}"), reason);
                continue;
            }
        };

        let was_imported = earlier.remove(&name).is_some();
        let row = new_row(source, key_id);
        let id = match find(db, source).await? {
            None => insert(db, source, &row, report).await?,
            Some(stored) => {
                ensure!(
                    was_imported || stored.manifest == source.manifest,
                    "actrix's package {name} clashes with this store's own, which has another \
                     manifest"
                );
                report
                    .packages
                    .count(replace(db, &stored, source, &row).await?);
                stored.id
            }
        };

        let record = id.to_be_bytes();
        imported::save_record(db, Kind::Package, &name, &record, snapshot.taken_at).await?;
    }

    for (name, record) in earlier {
        let id = i64::from_be_bytes(record.as_slice().try_into()?);
        let unless_revoked = packages::table.find(id).filter(packages::revoked.eq(false));
        if execute!(db, delete(unless_revoked))? > 0 {
            report.packages.count(Outcome::Changed);
            let what = format!("the package {name}");
            report.note(
                what,
                "it no longer comes over from actrix, so it is no longer published",
            );
        }
        imported::forget_record(db, Kind::Package, &name).await?;
    }
    Ok(())
}

/// Makes the packages that are published here from now on get ids above actrix's.
async fn reserve_ids(db: &mut Db, sources: &[Package]) -> Result<()> {
    let highest = sources.iter().map(|source| source.id).max().unwrap_or(0);
    let shortfall = highest - db.counter(catalog::ID_COUNTER).await?;
    db.add_to_counter(catalog::ID_COUNTER, shortfall.max(0))
        .await?;
    Ok(())
}

/// The id of the key that signed the package's manifest, or the reason why there is none.
fn verify(source: &Package, maker: Option<&Manufacturer>) -> Result<String, String> {
    let maker = maker.ok_or("its manufacturer does not come over")?;
    check_target(&source.target).map_err(|refusal| refusal.message)?;

    let manifest = Manifest::parse("manifest", &source.manifest).map_err(|error| error.message)?;
    if let Some(field) = manifest.first_difference(&source.actor_type, &source.target) {
        return Err(format!("its {field} is not that of its manifest"));
    }

    let mut keys = maker.keys.iter();
    match keys.find(|key| manufacturers::verifies(key, &source.manifest, &source.signature)) {
        Some(key) => Ok(key.key_id.clone()),
        None => Err("its signature does not verify under any key of its manufacturer".to_owned()),
    }
}

fn new_row(source: &Package, key_id: String) -> NewPackageRow {
    NewPackageRow {
        manufacturer: source.actor_type.manufacturer().to_owned(),
        actor_type: source.actor_type.to_string(),
        target: source.target.clone(),
        key_id,
        published_at: source.published_at.as_i64(),
        manifest: source.manifest.clone(),
        signature: source.signature.clone(),
        proto_files: source.proto_files.clone(),
    }
}

async fn find(db: &mut Db, source: &Package) -> Result<Option<StoredRow>> {
    let query = packages::table
        .filter(packages::actor_type.eq(source.actor_type.as_str()))
        .filter(packages::target.eq(&source.target))
        .select((packages::id, packages::revoked, packages::manifest));
    Ok(first!(db, StoredRow, query)?)
}

/// Stores a package under actrix's id if that is free, and returns the id that it got.
async fn insert(
    db: &mut Db,
    source: &Package,
    row: &NewPackageRow,
    report: &mut Report,
) -> Result<i64> {
    let mut id = source.id;
    let holder = first!(db, i64, packages::table.find(id).select(packages::id))?;
    if id < 1 || holder.is_some() {
        id = db.add_to_counter(catalog::ID_COUNTER, 1).await?;
        let what = format!("the package {} for {}", row.actor_type, row.target);
        report.note(
            what,
            format_args!("its id {} is taken here, so it has the id {id}", source.id),
        );
    }

    let values = (
        packages::id.eq(id),
        packages::revoked.eq(source.is_revoked),
        row,
    );
    execute!(db, insert_into(packages::table).values(values))?;
    report.packages.count(Outcome::New);
    Ok(id)
}

/// Brings a stored package up to date, unless it is revoked, which is final.
async fn replace(
    db: &mut Db,
    stored: &StoredRow,
    source: &Package,
    row: &NewPackageRow,
) -> Result<Outcome> {
    let has_changed = source.is_revoked || source.manifest != stored.manifest;
    if stored.revoked || !has_changed {
        return Ok(Outcome::Unchanged);
    }

    let values = (packages::revoked.eq(source.is_revoked), row);
    execute!(db, update(packages::table.find(stored.id)).set(values))?;
    Ok(Outcome::Changed)
}
