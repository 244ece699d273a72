//! `import-actrix`: brings what an actrix server holds into the mesh's store and secrets.

mod destination;
mod summary;

use std::{
    fs,
    path::{Path, PathBuf},
};

use actrix_import::{Report, Snapshot, Source};
use actrix_time::Clock;
use anyhow::{Context, Result};
use tokio::task::block_in_place;

use self::{destination::Destination, summary::Summary};
use crate::{
    global::Global,
    output::{Format, clear_progress, progress, say},
};

/// The name of the settings file in the data directory.
const SETTINGS_FILE: &str = "from-actrix.toml";

/// The arguments of `import-actrix`.
#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// actrix's configuration file
    #[arg(value_name = "CONFIG")]
    actrix_config: PathBuf,
    /// Report what would come over, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// The directory of actrix's databases [default: its sqlite_path]
    #[arg(long, value_name = "DIR")]
    database_dir: Option<PathBuf>,
    /// Where to write the equivalent settings [default: from-actrix.toml in the data directory]
    #[arg(long, value_name = "FILE")]
    settings_out: Option<PathBuf>,
    /// Add actrix's secrets to this Kubernetes Secret, instead of to secrets.dir
    #[arg(long, value_name = "SECRET")]
    kubernetes: Option<String>,
}

/// Imports everything in one transaction for each of ks and ais. Until both are ready to be
/// committed, nothing is changed.
pub(crate) async fn run(arguments: Arguments, global: &Global) -> Result<()> {
    let outcome = import(&arguments, global).await;
    clear_progress();

    let summary = outcome?;
    match global.format() {
        Format::Json => say!("{}", serde_json::to_string(&summary)?),
        Format::Text => say!("{summary}"),
    }
    Ok(())
}

async fn import(arguments: &Arguments, global: &Global) -> Result<Summary> {
    let settings = destination::settings(global)?;
    let source = Source {
        config_file: &arguments.actrix_config,
        database_dir: arguments.database_dir.as_deref(),
    };
    let now = Clock::system().now();
    let reissue_window = settings.credential_reissue_window.duration();
    let mut report = Report::default();

    progress("reading actrix's files");
    let snapshot = block_in_place(|| Snapshot::read(&source, now, reissue_window, &mut report))?;

    let mut destination = if arguments.dry_run {
        Destination::rehearse(&settings).await?
    } else {
        Destination::open(&settings).await?
    };
    let operator = global.operator_name();
    let storing = destination.store(&snapshot, &operator, &mut report, &progress);
    storing.await.context("nothing was imported")?;
    let new_secrets = destination.new_secrets(&snapshot, &mut report).await?;

    let mut settings_file = None;
    if !arguments.dry_run {
        let wanted_path = match &arguments.settings_out {
            Some(path) => path.clone(),
            None => global.data_dir().path().join(SETTINGS_FILE),
        };
        let written = write_settings(&wanted_path, &snapshot.settings_file);
        settings_file = Some(written.context("nothing was imported")?);

        progress("committing");
        destination
            .commit(new_secrets, arguments.kubernetes.as_deref())
            .await?;
    }

    let store = match settings.ais_store()?.directory() {
        Some(directory) => directory.display().to_string(),
        None => "PostgreSQL".to_owned(),
    };
    Ok(Summary {
        dry_run: arguments.dry_run,
        store,
        secrets_dir: settings.secrets()?.path().to_owned(),
        report,
        settings: snapshot.settings_file,
        settings_file,
    })
}

/// Writes the settings, and returns where. A file that says something else may have been edited,
/// so it is kept, and the new text goes beside it.
fn write_settings(wanted_path: &Path, text: &str) -> Result<PathBuf> {
    let path = match fs::read(wanted_path) {
        Ok(existing) if existing != text.as_bytes() => wanted_path.with_added_extension("new"),
        _ => wanted_path.to_owned(),
    };
    actrix_host::replace_private(&path, text.as_bytes())?;
    Ok(path)
}
