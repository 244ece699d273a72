//! `backup`. A backup is a directory with two subdirectories: the databases, and the secrets.

use std::{fs, path::Path};

use anyhow::{Result, ensure};

use super::{
    audit,
    embedded::EmbeddedStore,
    files::{IfExists, copy_directory},
};
use crate::{
    global::Global,
    output::{Outcome, clear_progress, progress},
};

/// The subdirectory of a backup that holds the databases.
pub(super) const STORE_SUBDIR: &str = "store";
/// The subdirectory of a backup that holds the copy of `secrets.dir`.
pub(super) const SECRETS_SUBDIR: &str = "secrets";

/// Backs the mesh up into `directory`, which must be empty or missing.
pub(super) async fn run(directory: &Path, global: &Global) -> Result<()> {
    let settings = global.target_settings()?;
    let name = directory.to_string_lossy();
    ensure!(
        !has_entries(directory),
        "{name} is not empty; name a new directory"
    );

    let stores = EmbeddedStore::both(&settings)?;
    let secrets = settings.secrets()?;
    write(&stores, secrets.path(), directory).await?;
    audit::record(&settings.ais_store()?, global, "backup", &name).await?;

    let sentence = format!("Backed up to {name}. It holds the secrets too, so keep it private.");
    global.format().report(&Outcome::Backup(&name), &sentence)
}

fn has_entries(directory: &Path) -> bool {
    fs::read_dir(directory).is_ok_and(|mut entries| entries.next().is_some())
}

/// Writes a backup of `stores` and `secrets_dir`, which appears at `to` whole or not at all.
pub(super) async fn write(stores: &[EmbeddedStore], secrets_dir: &Path, to: &Path) -> Result<()> {
    let draft = to.with_added_extension(format!("draft-{}", std::process::id()));
    let outcome = write_through_draft(stores, secrets_dir, &draft, to).await;
    clear_progress();

    if outcome.is_err() {
        // The first error is the one to report, and the draft may not even exist.
        _ = fs::remove_dir_all(&draft);
    }
    outcome
}

async fn write_through_draft(
    stores: &[EmbeddedStore],
    secrets_dir: &Path,
    draft: &Path,
    to: &Path,
) -> Result<()> {
    let draft_store = draft.join(STORE_SUBDIR);
    for store in stores {
        progress(&format!("copying {}", store.schema.service));
        store.schema.back_up(&store.directory, &draft_store).await?;
    }
    copy_directory(secrets_dir, &draft.join(SECRETS_SUBDIR), IfExists::Keep)?;

    fs::rename(draft, to)?;
    Ok(())
}
