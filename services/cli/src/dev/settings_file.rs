//! `dev.toml`, the file of settings through which other commands find a running `dev`.

use std::path::{self, PathBuf};

use actrix_host::replace_private;
use actrix_store::Location;
use anyhow::Result;

use crate::{
    data_dir::DataDir,
    settings::{Setting, Settings},
};

const HEADING: &str = "# Written by `actrix-mesh dev` at each start, for the other commands.\n";

/// Writes the settings that other commands need. Paths are made absolute, because those commands
/// may run in another directory.
pub(super) fn write(settings: &Settings, data_dir: &DataDir) -> Result<()> {
    let mut file = Contents(HEADING.to_owned());
    file.add("ks.address", &settings.ks_address);
    file.add("ais.address", &settings.ais_address);
    file.add("signaling.address", &settings.signaling_address);
    file.add("turn.address", &settings.turn_address);
    file.add("public.signaling_url", &settings.public_signaling_url);
    file.add("public.turn_url", &settings.public_turn_url);
    file.add("public.console_url", &settings.public_console_url);
    file.add_store("store.url", &settings.ais_store()?)?;
    file.add_store("ks.store_url", &settings.ks_store()?)?;
    file.add_path("secrets.dir", settings.secrets_dir.as_ref())?;
    file.add_path("hops.tls_dir", settings.hops_tls_dir.as_ref())?;
    file.add_path("public.ca_file", settings.public_ca_file.as_ref())?;

    replace_private(&data_dir.settings_file(), file.0.as_bytes())?;
    Ok(())
}

/// The text of the file so far.
struct Contents(String);

impl Contents {
    fn add(&mut self, key: &str, value: &impl Setting) {
        self.0.push_str(&format!("{key} = {}\n", value.to_toml()));
    }

    /// Adds the setting only if it is set.
    fn add_path(&mut self, key: &str, path: Option<&PathBuf>) -> Result<()> {
        if let Some(path) = path {
            self.add(key, &path::absolute(path)?);
        }
        Ok(())
    }

    /// A PostgreSQL URL holds a password, so a stand-in is written for it. The commands that read
    /// this file need to know only that the store is not an embedded one.
    fn add_store(&mut self, key: &str, store: &Location) -> Result<()> {
        let url = match store.directory() {
            Some(directory) => format!("sqlite:{}", path::absolute(directory)?.display()),
            None => "postgres://elsewhere".to_owned(),
        };
        self.add(key, &url);
        Ok(())
    }
}
