//! The table of published packages. It holds at most one for each actor type and target.

use actrix_identity::{ActorType, Refusal};
use actrix_proto::mesh::Package;
use actrix_store::{Db, Error, execute, first, load};
use diesel::{
    AsChangeset, BoolExpressionMethods, ExpressionMethods, Insertable, IntoSql, QueryDsl,
    Queryable, Selectable, SelectableHelper, insert_into, sql_types::Bool, update,
};

use crate::{failure::Result, tables::packages};

/// The counter that holds the highest id that a package has had.
pub(crate) const ID_COUNTER: &str = "package";

/// A package that has been verified, and has no id yet.
#[derive(Insertable, AsChangeset)]
#[diesel(table_name = packages)]
pub(crate) struct NewPackageRow {
    pub manufacturer: String,
    pub actor_type: String,
    /// The platform that the package is built for.
    pub target: String,
    /// The id of the manufacturer's key that signed the manifest.
    pub key_id: String,
    /// In seconds since the Unix epoch.
    pub published_at: i64,
    /// The text of the package's `manifest.toml`.
    pub manifest: Vec<u8>,
    /// The manufacturer's signature of the manifest.
    pub signature: Vec<u8>,
    /// The JSON that describes the package's `.proto` files, or empty if there was none.
    pub proto_files: Vec<u8>,
}

/// What a registration is checked against.
#[derive(Queryable, Selectable)]
#[diesel(table_name = packages)]
pub(super) struct ManifestRow {
    /// The id of the manufacturer's key that signed the manifest.
    pub key_id: String,
    pub manifest: Vec<u8>,
    /// An operator has withdrawn the package. It cannot be published or registered again.
    pub revoked: bool,
}

/// What an operator is shown of a package.
#[derive(Queryable, Selectable)]
#[diesel(table_name = packages)]
struct SummaryRow {
    id: i64,
    actor_type: String,
    target: String,
    key_id: String,
    revoked: bool,
    published_at: i64,
}

impl From<SummaryRow> for Package {
    fn from(row: SummaryRow) -> Self {
        Self {
            package_id: row.id as u64,
            actor_type: row.actor_type,
            target: row.target,
            key_id: row.key_id,
            revoked: row.revoked,
            published_at: row.published_at as u64,
        }
    }
}

/// Stores a package and returns its id. It refuses with 409 if the type and target are taken.
pub(super) async fn insert(db: &mut Db, package: &NewPackageRow) -> Result<i64> {
    let id = db.add_to_counter(ID_COUNTER, 1).await?;
    let published = packages::revoked.eq(false);
    let insert = insert_into(packages::table)
        .values((packages::id.eq(id), published, package))
        .on_conflict_do_nothing();

    let inserted = execute!(db, insert)?;
    if inserted == 0 {
        let problem = format!(
            "{} has been published for {} before",
            package.actor_type, package.target
        );
        return Err(Refusal::new(409, problem).into());
    }
    Ok(id)
}

/// The manifest of the package of this type and target, if one has ever been published.
pub(super) async fn find_manifest(
    db: &mut Db,
    actor_type: &ActorType,
    target: &str,
) -> Result<Option<ManifestRow>, Error> {
    let package = packages::table
        .filter(packages::actor_type.eq(actor_type.as_str()))
        .filter(packages::target.eq(target));
    first!(db, ManifestRow, package.select(ManifestRow::as_select()))
}

/// Up to `limit` packages with ids after `after_id`. An empty `manufacturer` stands for all.
pub(crate) async fn list(
    db: &mut Db,
    manufacturer: &str,
    after_id: u64,
    limit: u32,
) -> Result<Vec<Package>, Error> {
    let all_are_wanted = manufacturer.is_empty().into_sql::<Bool>();
    let page = packages::table
        .filter(packages::manufacturer.eq(manufacturer).or(all_are_wanted))
        .filter(packages::id.gt(after_id as i64))
        .order(packages::id)
        .limit(limit.into());

    let rows = load!(db, SummaryRow, page.select(SummaryRow::as_select()))?;
    Ok(rows.into_iter().map(Package::from).collect())
}

/// Marks the package with this id as revoked and returns it, or `None` if there is none.
pub(crate) async fn revoke(db: &mut Db, id: u64) -> Result<Option<Package>, Error> {
    let package = packages::table.find(id as i64);
    let revoked = packages::revoked.eq(true);
    execute!(db, update(package).set(revoked))?;

    let row = first!(db, SummaryRow, package.select(SummaryRow::as_select()))?;
    Ok(row.map(Package::from))
}
