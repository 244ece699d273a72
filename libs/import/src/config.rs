//! actrix's configuration: its TOML file, and the overrides that its admin API has stored.

use std::{collections::BTreeMap, path::Path, time::Duration};

use actrix_host::FileError;
use serde::Deserialize;
use toml::{Table, Value};

use crate::{
    Report,
    database::{Database, Row},
};

pub(crate) const CREDENTIAL_TTL: &str = "services.ais.server.token_ttl_secs";
pub(crate) const KEY_TOLERANCE: &str = "services.signer.tolerance_seconds";
pub(crate) const SQLITE_PATH: &str = "sqlite_path";
pub(crate) const TURN_SECRET: &str = "turn.turn_secret";
pub(crate) const ADMIN_PASSWORD: &str = "control.admin_ui.password";
pub(crate) const ADMIN_ENABLED: &str = "control.admin_ui.enabled";

/// actrix's default for both a credential's life and a key's tolerance.
const ONE_HOUR: Duration = Duration::from_secs(3600);

/// Each setting's value, by its dotted key. Some are secrets, so this has no `Debug`.
pub(crate) struct Config {
    values: BTreeMap<String, Value>,
}

#[derive(Deserialize)]
struct OverrideRow {
    key_path: String,
    value: serde_json::Value,
}

impl Row for OverrideRow {
    const TABLE: &str = "config_overrides";
}

impl Config {
    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        if path.is_dir() {
            let problem = "this is a directory; give actrix's configuration file";
            return Err(FileError::new(path, problem));
        }
        let text = actrix_host::read_text(path)?;
        Self::parse(&text).map_err(|problem| FileError::new(path, problem))
    }

    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        // The parser's own report is not used, because it quotes the line, which may be a secret.
        let table: Table = text.parse().map_err(|error: toml::de::Error| {
            let offset = error.span().map_or(0, |span| span.start);
            let lines_before = text.bytes().take(offset).filter(|byte| *byte == b'\n');
            format!("line {}: {}", lines_before.count() + 1, error.message())
        })?;

        let mut config = Self {
            values: BTreeMap::new(),
        };
        config.add_table("", table);
        Ok(config)
    }

    fn add_table(&mut self, prefix: &str, table: Table) {
        for (name, value) in table {
            let key = format!("{prefix}{name}");
            match value {
                Value::Table(inner) => self.add_table(&format!("{key}."), inner),
                value => _ = self.values.insert(key, value),
            }
        }
    }

    /// Lays the stored overrides over the file's values, as actrix does.
    pub(crate) fn apply_overrides(
        &mut self,
        database: &mut Database,
        report: &mut Report,
    ) -> Result<(), FileError> {
        let mut overridden = Vec::new();
        database.read(report, |row: OverrideRow| {
            let text = match row.value {
                serde_json::Value::String(text) => text,
                other => other.to_string(),
            };
            let was_text = self.text(&row.key_path).is_some();
            let value = match text.parse() {
                Ok(value @ Value::String(_)) => value,
                Ok(value) if !was_text => value,
                _ => Value::String(text),
            };
            self.values.insert(row.key_path.clone(), value);
            overridden.push(row.key_path);
            Ok(())
        })?;

        for key in overridden {
            let reason = "its value is the override in actrix's database, not the file's";
            report.note(format_args!("the setting {key}"), reason);
        }
        Ok(())
    }

    /// Every key that is set.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// The value of a setting, if it is text that is not blank.
    pub(crate) fn text(&self, key: &str) -> Option<&str> {
        let text = self.values.get(key)?.as_str()?;
        (!text.trim().is_empty()).then_some(text)
    }

    /// The value of a setting, if it is a whole number that is not negative.
    pub(crate) fn number(&self, key: &str) -> Option<u64> {
        self.values.get(key)?.as_integer()?.try_into().ok()
    }

    /// The value of a setting that counts seconds.
    pub(crate) fn seconds(&self, key: &str) -> Option<Duration> {
        self.number(key).map(Duration::from_secs)
    }

    /// Whether a setting is present and false.
    pub(crate) fn is_off(&self, key: &str) -> bool {
        self.values.get(key) == Some(&Value::Boolean(false))
    }

    /// How long the credentials that actrix issues last.
    pub(crate) fn credential_ttl(&self) -> Duration {
        self.seconds(CREDENTIAL_TTL).unwrap_or(ONE_HOUR)
    }

    /// How long actrix goes on using a key after its expiry.
    pub(crate) fn key_tolerance(&self) -> Duration {
        self.seconds(KEY_TOLERANCE).unwrap_or(ONE_HOUR)
    }
}
