//! Where the SQLite databases of ks and ais are.

use std::path::PathBuf;

use actrix_store::{Location, Schema};
use anyhow::{Context, Result};

use crate::settings::Settings;

/// The SQLite database of one service.
pub(super) struct EmbeddedStore {
    pub schema: &'static Schema,
    /// The directory of its files. Both services may use the same one.
    pub directory: PathBuf,
}

impl EmbeddedStore {
    /// The databases of ks and ais, in that order. It fails if either is in PostgreSQL.
    pub(super) fn both(settings: &Settings) -> Result<[Self; 2]> {
        Ok([
            Self::at(&settings.ks_store()?, &actrix_ks::SCHEMA)?,
            Self::at(&settings.ais_store()?, &actrix_ais::SCHEMA)?,
        ])
    }

    fn at(location: &Location, schema: &'static Schema) -> Result<Self> {
        let directory = location
            .directory()
            .context("the store is PostgreSQL; use pg_dump and pg_restore for it")?;
        Ok(Self {
            schema,
            directory: directory.to_owned(),
        })
    }

    /// The names of the files that SQLite may keep for this database.
    pub(super) fn file_names(&self) -> [String; 3] {
        let service = self.schema.service;
        ["db", "db-wal", "db-shm"].map(|extension| format!("{service}.{extension}"))
    }
}
