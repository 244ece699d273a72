//! `restore`: going back to a backup.
//!
//! The backup is first staged in the data directory. Whoever next has the store to itself applies
//! it: the command itself, or a running `dev`, which stops its services for the purpose and then
//! starts them again.

use std::{fs, path::Path, time::Duration};

use actrix_time::Clock;
use anyhow::{Context, Result, bail, ensure};
use tokio::time::{Instant, sleep};

use super::{
    audit,
    backup::{self, SECRETS_SUBDIR, STORE_SUBDIR},
    embedded::EmbeddedStore,
    files::{IfExists, copy_directory, copy_file},
    locks::StoreLocks,
};
use crate::{data_dir::DataDir, global::Global, output::Outcome, settings::Settings};

/// How long the command waits for a process that is using the store to apply the restore.
const APPLY_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Replaces the store and the secrets with those of the backup in `backup_dir`.
pub(super) async fn run(backup_dir: &Path, global: &Global) -> Result<()> {
    let data_dir = global.data_dir();
    let settings = settings_to_restore_into(global)?;
    let name = backup_dir.to_string_lossy();

    let mut backed_up_stores = EmbeddedStore::both(&settings)?;
    for store in &mut backed_up_stores {
        store.directory = backup_dir.join(STORE_SUBDIR);
    }
    let backed_up_secrets = backup_dir.join(SECRETS_SUBDIR);
    ensure!(
        backed_up_secrets.join(actrix_ks::AT_REST_SECRET).exists(),
        "{name} is not a backup that `actrix-mesh backup` made"
    );
    global.confirm(&format!(
        "Replace the store and the secrets with {name}? Registrations and revocations since then \
         are undone."
    ))?;

    let staged = data_dir.staged_restore();
    backup::write(&backed_up_stores, &backed_up_secrets, &staged).await?;
    apply_or_wait(&data_dir, &settings).await?;
    audit::record(&settings.ais_store()?, global, "restore", &name).await?;

    let kept = data_dir.path().join("replaced-*");
    let sentence = format!(
        "Restored. What it replaced is kept under {}.",
        kept.display()
    );
    global.format().report(&Outcome::Restored(&name), &sentence)
}

/// The settings that say where the store and the secrets are to go.
///
/// Those that a `dev` wrote are used if their paths still exist. If the data directory has moved
/// since, or no `dev` has run in it, the places are those that a new `dev` would choose.
fn settings_to_restore_into(global: &Global) -> Result<Settings> {
    let mut sources = global.sources()?;
    if let Ok(settings) = global.target_settings_from(sources.clone())
        && settings.secrets_dir.as_deref().is_some_and(Path::exists)
    {
        return Ok(settings);
    }

    sources.default_to_data_dir(global.data_dir().path());
    Ok(sources.resolve()?)
}

/// Returns once the staged restore has been applied, by this process or by a `dev`.
async fn apply_or_wait(data_dir: &DataDir, settings: &Settings) -> Result<()> {
    let staged = data_dir.staged_restore();
    let deadline = Instant::now() + APPLY_TIMEOUT;
    while staged.exists() {
        if let Some(_exclusive) = StoreLocks::try_exclusive(settings)? {
            apply(data_dir, settings).await?;
        } else if Instant::now() > deadline {
            fs::remove_dir_all(&staged)?;
            bail!("another process is using the store, so nothing was restored; stop it first");
        }
        sleep(POLL_INTERVAL).await;
    }
    Ok(())
}

/// Applies a staged restore, unless another process is using the store, and then marks the store
/// as in use. `dev` calls this before it starts its services.
pub(crate) async fn restore_and_lock(
    data_dir: &DataDir,
    settings: &Settings,
) -> Result<StoreLocks> {
    if data_dir.staged_restore().exists()
        && let Some(_exclusive) = StoreLocks::try_exclusive(settings)?
    {
        apply(data_dir, settings)
            .await
            .context("cannot apply the restore")?;
    }
    StoreLocks::shared(settings)
}

/// Puts the staged backup in place, and keeps what it replaces. The caller holds the store's
/// exclusive lock.
///
/// Every step can be repeated, so a restore that was interrupted is finished at the next start.
async fn apply(data_dir: &DataDir, settings: &Settings) -> Result<()> {
    let staged = data_dir.staged_restore();
    let secrets = settings.secrets()?;
    // Another process may have applied it before this one got the lock.
    if !staged.exists() {
        return Ok(());
    }

    let unix_millis = Clock::system().since_epoch().as_millis();
    let kept = data_dir.path().join(format!("replaced-{unix_millis}"));
    for store in EmbeddedStore::both(settings)? {
        replace_store(&store, &staged.join(STORE_SUBDIR), &kept.join(STORE_SUBDIR)).await?;
    }

    if secrets.path().exists() {
        copy_directory(secrets.path(), &kept.join(SECRETS_SUBDIR), IfExists::Keep)?;
    }
    let staged_secrets = staged.join(SECRETS_SUBDIR);
    copy_directory(&staged_secrets, secrets.path(), IfExists::Replace)?;
    tracing::info!(earlier = %kept.display(), "restored a backup");

    // The rename comes first, so that a half-removed directory is never taken for a restore.
    let applied = staged.with_added_extension("applied");
    fs::rename(&staged, &applied)?;
    fs::remove_dir_all(&applied)?;
    Ok(())
}

/// Moves the files of `store` into the directory `kept`, and puts the database that is in the
/// directory `staged` in their place.
async fn replace_store(store: &EmbeddedStore, staged: &Path, kept: &Path) -> Result<()> {
    let EmbeddedStore { schema, directory } = store;

    // An id that was handed out after the backup must never be handed out again.
    schema.carry_counters(directory, staged).await?;

    for name in store.file_names() {
        let file = directory.join(&name);
        if file.exists() {
            copy_file(&file, &kept.join(&name), IfExists::Keep)?;
            fs::remove_file(&file)?;
        }
    }
    schema.back_up(staged, directory).await?;
    Ok(())
}
