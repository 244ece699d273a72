//! `backup`, `restore` and `copy-store`, for the embedded store.
//!
//! A restore is staged in the data directory. Whoever next has the store alone applies it: the command itself,
//! or a running `dev`, which stops its services for the purpose and starts them again.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    time::Duration,
};

use actrix_host::{Clock, replace_private, write_private};
use actrix_store::{Location, Schema};
use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use crate::{
    Global,
    output::{confirm, progress, report},
    settings::Settings,
};

const RESTORE_PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Copy the embedded store and the secrets into a new directory; `dev` may be running
    #[command(after_help = "Example:\n  actrix-mesh backup /backups/monday")]
    Backup { directory: PathBuf },
    /// Go back to a backup; a running `dev` restarts its services to do so
    #[command(after_help = "Example:\n  actrix-mesh restore /backups/monday")]
    Restore { directory: PathBuf },
    /// Copy the embedded store into an empty PostgreSQL database
    #[command(
        after_help = "Example:\n  actrix-mesh copy-store --to postgres://actrix:password@db/actrix"
    )]
    CopyStore {
        #[arg(long, value_name = "URL")]
        to: String,
        /// Another database for ks
        #[arg(long, value_name = "URL")]
        ks_to: Option<String>,
    },
}

/// Each service's schema, and the directory that it is in.
fn stores(settings: &Settings) -> Result<[(&'static Schema, PathBuf); 2]> {
    let directory = |of_ks| {
        Ok::<_, anyhow::Error>(
            settings
                .store(of_ks)?
                .directory()
                .context("the store is PostgreSQL; use pg_dump and pg_restore for it")?
                .to_owned(),
        )
    };
    Ok([
        (&actrix_ks::SCHEMA, directory(true)?),
        (&actrix_ais::SCHEMA, directory(false)?),
    ])
}

async fn audit(
    store: &Location,
    global: &Global,
    action: &str,
    subject: impl ToString,
) -> Result<()> {
    let (by, now) = (global.operator_name(), Clock::system().unix());
    let record = actrix_ais::record_in_store(store, &by, action, &subject.to_string(), now).await;
    record.with_context(|| format!("the {action} is done, but is not in the audit log"))
}

pub(crate) fn staged_restore(data_dir: &Path) -> PathBuf {
    data_dir.join("restore")
}

/// The locks of the embedded stores: shared by all who use them, and held alone to replace them.
pub(crate) struct Locks(Vec<File>);

impl Locks {
    fn open(settings: &Settings) -> Result<Self> {
        let directories: BTreeSet<_> = [true, false]
            .into_iter()
            .filter_map(|of_ks| Some(settings.store(of_ks).ok()?.directory()?.to_owned()))
            .collect();
        let open = |directory: PathBuf| {
            let made = fs::DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&directory);
            made.and_then(|()| File::create(directory.join("lock")))
                .with_context(|| format!("cannot use {}", directory.display()))
        };
        directories
            .into_iter()
            .map(open)
            .collect::<Result<_>>()
            .map(Self)
    }

    pub(crate) fn share(settings: &Settings) -> Result<Self> {
        let locks = Self::open(settings)?;
        locks.0.iter().try_for_each(File::lock_shared)?;
        Ok(locks)
    }

    fn alone(settings: &Settings) -> Result<Option<Self>> {
        Ok(Some(Self::open(settings)?)
            .filter(|locks| locks.0.iter().all(|lock| lock.try_lock().is_ok())))
    }
}

/// Applies a staged restore unless somebody else is using the store, and then marks the store as in use.
pub(crate) async fn claim(data_dir: &Path, settings: &Settings) -> Result<Locks> {
    if staged_restore(data_dir).exists()
        && let Some(_alone) = Locks::alone(settings)?
    {
        apply(data_dir, settings)
            .await
            .context("cannot apply the restore")?;
    }
    Locks::share(settings)
}

/// Every file under `from`, however deep.
fn copy_private(from: &Path, to: &Path, write: &impl Fn(&Path, &[u8]) -> Result<()>) -> Result<()> {
    for entry in fs::read_dir(from).with_context(|| format!("cannot read {}", from.display()))? {
        let name = entry?.file_name();
        let (from, to) = (from.join(&name), to.join(&name));
        if from.is_dir() {
            copy_private(&from, &to, write)?
        } else {
            write(&to, &fs::read(&from)?)?
        }
    }
    Ok(())
}

/// Writes a backup that appears whole or not at all.
async fn write_backup(
    stores: &[(&'static Schema, PathBuf)],
    secrets: &Path,
    to: &Path,
) -> Result<()> {
    let draft = to.with_added_extension(format!("draft-{}", std::process::id()));
    let write = async {
        for (schema, directory) in stores {
            progress(&format!("copying {}", schema.service));
            schema.back_up(directory, &draft.join("store")).await?;
        }
        copy_private(secrets, &draft.join("secrets"), &|path, bytes| {
            Ok(write_private(path, bytes).map(drop)?)
        })?;
        anyhow::Ok(fs::rename(&draft, to)?)
    };
    let written = write.await;
    progress("");
    written.inspect_err(|_| _ = fs::remove_dir_all(&draft))
}

/// Every step can be repeated, so a restore that was interrupted is finished at the next start.
async fn apply(data_dir: &Path, settings: &Settings) -> Result<()> {
    let (staged, secrets) = (staged_restore(data_dir), settings.secrets()?);
    if !staged.exists() {
        return Ok(());
    }
    let kept = data_dir.join(format!(
        "replaced-{}",
        Clock::system().since_epoch().as_millis()
    ));
    let keep = |from: &Path, to: &Path| anyhow::Ok(write_private(to, &fs::read(from)?).map(drop)?);
    for (schema, directory) in stores(settings)? {
        schema
            .carry_counters(&directory, &staged.join("store"))
            .await?;
        let file = |suffix| format!("{}.db{suffix}", schema.service);
        for name in ["", "-wal", "-shm"]
            .map(file)
            .iter()
            .filter(|name| directory.join(name).exists())
        {
            keep(&directory.join(name), &kept.join("store").join(name))?;
            fs::remove_file(directory.join(name))?;
        }
        schema.back_up(&staged.join("store"), &directory).await?;
    }
    if secrets.path().exists() {
        copy_private(secrets.path(), &kept.join("secrets"), &|path, bytes| {
            Ok(write_private(path, bytes).map(drop)?)
        })?;
    }
    copy_private(&staged.join("secrets"), secrets.path(), &|path, bytes| {
        Ok(replace_private(path, bytes)?)
    })?;
    tracing::info!(earlier = %kept.display(), "restored a backup");
    let applied = staged.with_added_extension("applied");
    Ok(fs::rename(&staged, &applied).and_then(|()| fs::remove_dir_all(&applied))?)
}

async fn restore(backup: &Path, global: &Global) -> Result<()> {
    let (data_dir, mut sources) = (global.data_dir(), global.sources()?);
    // What a `dev` wrote there is left out if the directory has moved since, or never ran one.
    if let Ok(settings) = global.target(sources.clone())
        && settings
            .secrets_dir
            .as_ref()
            .is_some_and(|secrets| secrets.exists())
    {
        return restore_into(backup, &settings, global).await;
    }
    sources.suggest_data_dir(&data_dir);
    restore_into(backup, &sources.resolve()?, global).await
}

async fn restore_into(backup: &Path, settings: &Settings, global: &Global) -> Result<()> {
    let data_dir = global.data_dir();
    let staged = staged_restore(&data_dir);
    let from = stores(settings)?.map(|(schema, _)| (schema, backup.join("store")));
    ensure!(
        backup
            .join("secrets")
            .join(actrix_ks::AT_REST_SECRET)
            .exists(),
        "{} is not a backup that `actrix-mesh backup` made",
        backup.display()
    );
    confirm(
        &format!(
            "Replace the store and the secrets with {}? Registrations and revocations since then are undone.",
            backup.display()
        ),
        global.yes,
    )?;
    write_backup(&from, &backup.join("secrets"), &staged).await?;
    let deadline = tokio::time::Instant::now() + RESTORE_PATIENCE;
    while staged.exists() {
        if let Some(_alone) = Locks::alone(settings)? {
            apply(&data_dir, settings).await?;
        } else if tokio::time::Instant::now() > deadline {
            fs::remove_dir_all(&staged)?;
            bail!("another process is using the store, so nothing was restored; stop it first");
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    audit(&settings.store(false)?, global, "restore", backup.display()).await?;
    let sentence = format!(
        "Restored. What it replaced is kept under {}.",
        data_dir.join("replaced-*").display()
    );
    report(
        global.json,
        json!({ "restored": backup.to_string_lossy() }),
        sentence,
    );
    Ok(())
}

pub(crate) async fn run(command: Command, global: &Global) -> Result<()> {
    let target = || global.target(global.sources()?);
    match command {
        Command::Restore { directory } => restore(&directory, global).await?,
        Command::Backup { directory } => {
            let settings = target()?;
            ensure!(
                fs::read_dir(&directory).map_or(true, |mut entries| entries.next().is_none()),
                "{} is not empty; name a new directory",
                directory.display()
            );
            write_backup(&stores(&settings)?, settings.secrets()?.path(), &directory).await?;
            audit(
                &settings.store(false)?,
                global,
                "backup",
                directory.display(),
            )
            .await?;
            let sentence = format!(
                "Backed up to {}. It holds the secrets too, so keep it private.",
                directory.display()
            );
            report(
                global.json,
                json!({ "backup": directory.to_string_lossy() }),
                sentence,
            );
        }
        Command::CopyStore { to, ks_to } => {
            let settings = target()?;
            let _alone = Locks::alone(&settings)?.context(
                "the store is in use; stop it first, or what it writes from now on would be lost",
            )?;
            let mut copies = Vec::new();
            for ((schema, from), url) in stores(&settings)?
                .into_iter()
                .zip([ks_to.as_ref().unwrap_or(&to), &to])
            {
                let to = Location::parse(url, settings.store_ca_file.as_deref())?;
                copies.push(
                    schema
                        .copy(&from, &to, |table, rows| eprintln!("{table}: {rows} rows"))
                        .await?,
                );
            }
            for copy in copies {
                copy.commit().await?;
            }
            // Without the URL, which holds a password.
            audit(
                &Location::parse(&to, settings.store_ca_file.as_deref())?,
                global,
                "copy store",
                "",
            )
            .await?;
            let secrets = settings.secrets()?.path().display().to_string();
            let sentence = format!(
                "Copied. Now set store.url to that database, and keep using the secrets in {secrets}."
            );
            report(global.json, json!({ "secrets_dir": secrets }), sentence);
        }
    }
    Ok(())
}
