//! Settings: from defaults, a TOML file, `ACTRIX_*` variables and `--set`, each over the one before.

mod schema;
mod sources;
mod value;

use actrix_cache::RedisLocation;
use actrix_store::Location;
pub(crate) use schema::Settings;
pub(crate) use sources::Sources;
pub(crate) use value::{LogFormat, Setting};

#[derive(Debug)]
pub(crate) struct Error(String);

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

pub(crate) fn error(problem: impl ToString) -> Error {
    Error(problem.to_string())
}

impl Settings {
    /// What no single value can show.
    fn check(&self) -> Result<(), Error> {
        let (credential_ttl, keys_ttl) = (self.credential_ttl.as_secs(), self.keys_ttl.as_secs());
        let address_list = |list: &str| {
            list.split(',').all(|address| {
                address.trim().rsplit_once(':').is_some_and(|(host, port)| {
                    !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok()
                })
            })
        };
        let rules = [
            (credential_ttl >= 1, "credential.ttl must be at least 1s"),
            (
                self.keys_tolerance.as_secs() >= credential_ttl,
                "keys.tolerance is shorter than credential.ttl, so credentials would outlive their key; raise it",
            ),
            (keys_ttl != 1, "keys.ttl must be at least 2s, or never"),
            (
                self.signaling_heartbeat.as_secs() >= 1,
                "signaling.heartbeat must be at least 1s",
            ),
            (
                self.signaling_latitude.is_some() == self.signaling_longitude.is_some(),
                "signaling.latitude and signaling.longitude go together",
            ),
            (
                self.signaling_latitude
                    .is_none_or(|degrees| degrees.abs() <= 90.0),
                "signaling.latitude must be from -90 to 90",
            ),
            (
                self.signaling_longitude
                    .is_none_or(|degrees| degrees.abs() <= 180.0),
                "signaling.longitude must be from -180 to 180",
            ),
            (
                (0.0..=1.0).contains(&self.telemetry_sample_ratio),
                "telemetry.sample_ratio must be from 0 to 1",
            ),
            (
                self.telemetry_otlp_endpoint
                    .as_ref()
                    .is_none_or(|url| url.starts_with("http://")),
                "telemetry.otlp_endpoint must start with http://; for TLS, send through a local collector",
            ),
            (
                (1..=16).contains(&self.turn_listen.len()),
                "turn.listen needs 1 to 16 addresses",
            ),
            (
                self.turn_tls_listen.is_empty() || self.turn_tls_dir.is_some(),
                "turn.tls_listen needs a certificate in turn.tls_dir",
            ),
            (
                (1..=127).contains(&self.turn_realm.len()),
                "turn.realm must be 1 to 127 bytes",
            ),
            (
                self.turn_batch_window.as_millis() <= 10,
                "turn.batch_window must be at most 10ms",
            ),
            (
                self.turn_workers <= 1024,
                "turn.workers must be at most 1024",
            ),
            (
                address_list(&self.ks_address),
                "ks.address must be host:port, or several with commas",
            ),
            (
                address_list(&self.ais_address),
                "ais.address must be host:port, or several with commas",
            ),
            (
                address_list(&self.signaling_address),
                "signaling.address must be host:port, or several with commas",
            ),
            (
                address_list(&self.turn_address),
                "turn.address must be host:port, or several with commas",
            ),
        ];
        rules
            .into_iter()
            .find(|(holds, _)| !holds)
            .map_or(Ok(()), |(_, problem)| Err(error(problem)))?;
        actrix_telemetry::check_filter(&self.log_level).map_err(error)?;
        for url in [&self.store_url, &self.ks_store_url].into_iter().flatten() {
            Location::parse(&url.0, self.store_ca_file.as_deref()).map_err(error)?;
        }
        self.cache().map(drop)
    }

    pub(crate) fn cache(&self) -> Result<Option<RedisLocation>, Error> {
        self.cache_url
            .as_ref()
            .map(|url| RedisLocation::parse(&url.0, self.cache_ca_file.as_deref()).map_err(error))
            .transpose()
    }

    /// The store of ks, or of ais.
    pub(crate) fn store(&self, of_ks: bool) -> Result<Location, Error> {
        let url = self
            .ks_store_url
            .as_ref()
            .filter(|_| of_ks)
            .or(self.store_url.as_ref());
        let url = url.ok_or_else(|| {
            error("store.url is not set; give postgres://user:password@host/database, or sqlite:DIRECTORY")
        })?;
        Location::parse(&url.0, self.store_ca_file.as_deref()).map_err(error)
    }

    pub(crate) fn secrets(&self) -> Result<actrix_host::SecretDir, Error> {
        let missing = || {
            error(
                "secrets.dir is not set; `actrix-mesh secrets init --set secrets.dir=DIR` fills one",
            )
        };
        self.secrets_dir
            .as_ref()
            .map(actrix_host::SecretDir::new)
            .ok_or_else(missing)
    }

    /// With passwords hidden.
    pub(crate) fn to_table(&self) -> toml::Table {
        let mut sections = toml::Table::new();
        for (key, value) in self.shown() {
            let (section, name) = key.split_once('.').unwrap_or(("", key));
            if let toml::Value::Table(section) = sections
                .entry(section)
                .or_insert_with(|| toml::Table::new().into())
            {
                section.insert(name.into(), value);
            }
        }
        sections
    }
}

/// The table in `docs/settings.md`.
pub(crate) fn reference() -> String {
    let row = |entry: &schema::Entry| {
        let default = if entry.default.is_empty() {
            String::new()
        } else {
            format!("`{}`", entry.default)
        };
        format!(
            "\n| `{}` | {default} | {} |",
            entry.key,
            entry.meaning.trim()
        )
    };
    format!(
        "| Setting | Default | Meaning |\n|---|---|---|{}",
        schema::ENTRIES.iter().map(row).collect::<String>()
    )
}
