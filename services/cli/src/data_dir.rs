//! The data directory of `dev`, and the files in it through which other commands talk to `dev`.

use std::path::{Path, PathBuf};

/// The directory in which `dev` keeps its store and its secrets.
pub(crate) struct DataDir(PathBuf);

impl Default for DataDir {
    fn default() -> Self {
        Self::new(PathBuf::from("actrix-data"))
    }
}

impl DataDir {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// The settings with which other commands reach this `dev`. It writes them at each start.
    pub(crate) fn settings_file(&self) -> PathBuf {
        self.0.join("dev.toml")
    }

    /// A copy of the line that `dev --json` prints, for programs that did not start it.
    pub(crate) fn announcement_file(&self) -> PathBuf {
        self.0.join("dev.json")
    }

    /// Where `restore` puts a backup that is waiting to be applied.
    pub(crate) fn staged_restore(&self) -> PathBuf {
        self.0.join("restore")
    }
}
