//! `copy-store`: moving a mesh from the embedded store to PostgreSQL.

use actrix_store::{Db, Location};
use anyhow::{Context, Result};

use super::{audit, embedded::EmbeddedStore, locks::StoreLocks};
use crate::{global::Global, output::Outcome};

/// Copies both services' tables to the database at `url`, or those of ks to `ks_url` if it is set.
pub(super) async fn run(url: &str, ks_url: Option<&str>, global: &Global) -> Result<()> {
    let settings = global.target_settings()?;
    let _exclusive = StoreLocks::try_exclusive(&settings)?.context(
        "the store is in use; stop it first, or what it writes from now on would be lost",
    )?;
    let [ks_store, ais_store] = EmbeddedStore::both(&settings)?;
    let ca_file = settings.store_ca_file.as_deref();

    let ais_destination = Location::parse_setting("--to", url, ca_file)?;
    let ks_destination = match ks_url {
        Some(ks_url) => Location::parse_setting("--ks-to", ks_url, ca_file)?,
        None => ais_destination.clone(),
    };

    // Neither copy is committed until both have been made.
    let ks_transaction = copy(&ks_store, &ks_destination).await?;
    let ais_transaction = copy(&ais_store, &ais_destination).await?;
    ks_transaction.commit().await?;
    ais_transaction.commit().await?;

    // The entry has no subject, because the URL holds a password.
    audit::record(&ais_destination, global, "copy store", "").await?;

    let secrets_dir = settings.secrets()?.path().display().to_string();
    let sentence = format!(
        "Copied. Now set store.url to that database, and keep using the secrets in {secrets_dir}."
    );
    let outcome = Outcome::SecretsDir(&secrets_dir);
    global.format().report(&outcome, &sentence)
}

/// Copies every table of `store` in one transaction, which the caller must commit.
async fn copy(store: &EmbeddedStore, destination: &Location) -> Result<Db> {
    let EmbeddedStore { schema, directory } = store;
    let report_table = |table: &str, rows: usize| eprintln!("{table}: {rows} rows");
    Ok(schema.copy(directory, destination, report_table).await?)
}
