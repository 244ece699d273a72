//! The rules that settings must keep beyond their types: ranges, and agreement with each other.

use std::time::Duration;

use super::{error::Error, schema::Settings};

const ONE_SECOND: Duration = Duration::from_secs(1);

/// Fails with the first rule that `settings` break.
pub(super) fn validate(settings: &Settings) -> Result<(), Error> {
    validate_lifetimes(settings)?;
    validate_location(settings)?;
    validate_telemetry(settings)?;
    validate_turn(settings)?;

    validate_address_list("ks.address", &settings.ks_address)?;
    validate_address_list("ais.address", &settings.ais_address)?;
    validate_address_list("signaling.address", &settings.signaling_address)?;
    validate_address_list("turn.address", &settings.turn_address)?;

    actrix_telemetry::check_filter(&settings.log_level).map_err(Error::new)?;
    validate_urls(settings)
}

/// Fails with `problem` unless the rule `holds`.
fn require(holds: bool, problem: &str) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(Error::new(problem))
    }
}

fn validate_lifetimes(settings: &Settings) -> Result<(), Error> {
    let credential_ttl = settings.credential_ttl.duration();
    require(
        credential_ttl >= ONE_SECOND,
        "credential.ttl must be at least 1s",
    )?;
    require(
        settings.keys_tolerance.duration() >= credential_ttl,
        "keys.tolerance is shorter than credential.ttl, so credentials would outlive their key; \
         raise it",
    )?;

    let keys_ttl = settings.keys_ttl.unless_never();
    require(
        keys_ttl.is_none_or(|ttl| ttl > ONE_SECOND),
        "keys.ttl must be at least 2s, or never",
    )?;
    require(
        settings.signaling_heartbeat.duration() >= ONE_SECOND,
        "signaling.heartbeat must be at least 1s",
    )?;
    require(
        settings.signaling_idle_timeout >= ONE_SECOND,
        "signaling.idle_timeout must be at least 1s",
    )?;
    require(
        settings.console_idle_timeout >= ONE_SECOND,
        "console.idle_timeout must be at least 1s",
    )
}

fn validate_location(settings: &Settings) -> Result<(), Error> {
    let latitude = settings.signaling_latitude;
    let longitude = settings.signaling_longitude;
    require(
        latitude.is_some() == longitude.is_some(),
        "signaling.latitude and signaling.longitude go together",
    )?;
    require(
        latitude.is_none_or(|degrees| degrees.abs() <= 90.0),
        "signaling.latitude must be from -90 to 90",
    )?;
    require(
        longitude.is_none_or(|degrees| degrees.abs() <= 180.0),
        "signaling.longitude must be from -180 to 180",
    )
}

fn validate_telemetry(settings: &Settings) -> Result<(), Error> {
    require(
        (0.0..=1.0).contains(&settings.telemetry_sample_ratio),
        "telemetry.sample_ratio must be from 0 to 1",
    )?;
    require(
        settings.telemetry_cert_file.is_some() == settings.telemetry_key_file.is_some(),
        "telemetry.cert_file and telemetry.key_file go together",
    )?;
    settings.collector()?;
    Ok(())
}

fn validate_turn(settings: &Settings) -> Result<(), Error> {
    require(
        (1..=16).contains(&settings.turn_listen.len()),
        "turn.listen needs 1 to 16 addresses",
    )?;
    require(
        settings.turn_tls_listen.is_empty() || settings.turn_tls_dir.is_some(),
        "turn.tls_listen needs a certificate in turn.tls_dir",
    )?;
    require(
        (1..=127).contains(&settings.turn_realm.len()),
        "turn.realm must be 1 to 127 bytes",
    )?;
    require(
        settings.turn_batch_window.as_millis() <= 10,
        "turn.batch_window must be at most 10ms",
    )?;
    require(
        settings.turn_workers <= 1024,
        "turn.workers must be at most 1024",
    )
}

fn validate_address_list(key: &str, addresses: &str) -> Result<(), Error> {
    require(
        addresses.split(',').all(is_host_and_port),
        &format!("{key} must be host:port, or several with commas"),
    )
}

fn is_host_and_port(address: &str) -> bool {
    let Some((host, port)) = address.trim().rsplit_once(':') else {
        return false;
    };
    !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok()
}

/// Checks the URLs of the databases and of Redis, where they are set.
fn validate_urls(settings: &Settings) -> Result<(), Error> {
    if settings.store_url.is_some() {
        settings.ais_store()?;
    }
    if settings.ks_store_url.is_some() {
        settings.ks_store()?;
    }
    settings.cache()?;
    Ok(())
}
