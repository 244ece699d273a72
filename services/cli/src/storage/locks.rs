//! The file locks that keep an embedded store from being replaced while it is in use.

use std::{
    collections::BTreeSet,
    fs::{DirBuilder, File},
    io,
    os::unix::fs::DirBuilderExt,
    path::Path,
};

use anyhow::{Context, Result};

use crate::settings::Settings;

/// A lock on each directory that holds an embedded store, which is released when this is dropped.
///
/// Every process that uses a store shares its lock, and one that replaces or copies a store holds
/// it exclusively. PostgreSQL needs none.
pub(crate) struct StoreLocks {
    files: Vec<File>,
}

impl StoreLocks {
    /// Marks the stores as in use. It blocks while another process holds them exclusively.
    pub(crate) fn shared(settings: &Settings) -> Result<Self> {
        let locks = Self::open(settings)?;
        for file in &locks.files {
            file.lock_shared()?;
        }
        Ok(locks)
    }

    /// Takes the stores for this process alone, or gives `None` if another is using one.
    pub(super) fn try_exclusive(settings: &Settings) -> Result<Option<Self>> {
        let locks = Self::open(settings)?;
        for file in &locks.files {
            if file.try_lock().is_err() {
                return Ok(None);
            }
        }
        Ok(Some(locks))
    }

    /// Opens the lock files without locking them.
    fn open(settings: &Settings) -> Result<Self> {
        // A set keeps a directory that both services use from being locked twice.
        let mut directories = BTreeSet::new();
        let stores = [settings.ks_store(), settings.ais_store()];
        for store in stores.iter().flatten() {
            if let Some(directory) = store.directory() {
                directories.insert(directory);
            }
        }

        let mut files = Vec::new();
        for directory in directories {
            let file = open_lock_file(directory)
                .with_context(|| format!("cannot use {}", directory.display()))?;
            files.push(file);
        }
        Ok(Self { files })
    }
}

/// Opens the file `lock` in `directory`, which is made private to this user if it is missing.
fn open_lock_file(directory: &Path) -> io::Result<File> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)?;
    File::create(directory.join("lock"))
}
