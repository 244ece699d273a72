//! `backup`, `restore` and `copy-store`, which work on the embedded store: the SQLite files that
//! ks and ais use when there is no PostgreSQL. `migrate` works on either kind of store.

mod audit;
mod backup;
mod copy_store;
mod embedded;
mod files;
mod locks;
mod migrate;
mod restore;

use std::path::PathBuf;

use anyhow::Result;

pub(crate) use self::{locks::StoreLocks, restore::restore_and_lock};
use crate::global::Global;

const BACKUP_EXAMPLE: &str = "Example:
  actrix-mesh backup /backups/monday";
const RESTORE_EXAMPLE: &str = "Example:
  actrix-mesh restore /backups/monday";
const COPY_STORE_EXAMPLE: &str = "Example:
  actrix-mesh copy-store --to postgres://actrix:password@db/actrix";
const MIGRATE_EXAMPLES: &str = "Examples:
  actrix-mesh migrate --set store.url=postgres://owner:password@db/actrix
  actrix-mesh migrate ks --set ks.store_url=postgres://owner:password@db/keys";

/// The commands that work on the store itself, and not through a service.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Copy the embedded store and the secrets into a new directory; `dev` may be running
    #[command(after_help = BACKUP_EXAMPLE)]
    Backup { directory: PathBuf },
    /// Go back to a backup; a running `dev` restarts its services to do so
    #[command(after_help = RESTORE_EXAMPLE)]
    Restore { directory: PathBuf },
    /// Copy the embedded store into an empty PostgreSQL database
    #[command(after_help = COPY_STORE_EXAMPLE)]
    CopyStore {
        /// The database to copy into
        #[arg(long, value_name = "URL")]
        to: String,
        /// A separate database for the tables of ks
        #[arg(long, value_name = "URL")]
        ks_to: Option<String>,
    },
    /// Create or upgrade the tables, for services whose own database role may not
    #[command(after_help = MIGRATE_EXAMPLES)]
    Migrate {
        /// The service whose tables to migrate [default: each whose store is set]
        service: Option<migrate::Service>,
    },
}

pub(crate) async fn run(command: Command, global: &Global) -> Result<()> {
    match command {
        Command::Backup { directory } => backup::run(&directory, global).await,
        Command::Restore { directory } => restore::run(&directory, global).await,
        Command::CopyStore { to, ks_to } => copy_store::run(&to, ks_to.as_deref(), global).await,
        Command::Migrate { service } => migrate::run(service, global).await,
    }
}
