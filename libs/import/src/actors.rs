//! actrix's actors. It knows one by its renewal tokens, and by any spec that it registered with.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use actrix_host::FileError;
use actrix_identity::{ActorId, Generation};
use actrix_time::UnixTime;
use serde::Deserialize;

use crate::{
    Report,
    database::{Database, Row},
    realms::parse_digest,
};

/// An actor that may still come back under its id.
pub struct Actor {
    pub id: ActorId,
    /// There is at least one.
    pub tokens: Vec<RenewalToken>,
    /// Its encoded `actr.ServiceSpec`. The instances of one service share a copy.
    pub spec: Option<Arc<[u8]>>,
    /// The address at which it accepts WebSocket connections from other actors.
    pub ws_address: Option<String>,
}

/// A token with which an actor renews its credential.
pub struct RenewalToken {
    /// The SHA-256 digest of the token's 32 bytes.
    pub digest: [u8; 32],
    pub expires_at: UnixTime,
}

#[derive(Deserialize)]
struct TokenRow {
    actor_id: String,
    token_hash: String,
    expires_at: i64,
}

impl Row for TokenRow {
    const TABLE: &str = "ais_renewal_token";
    const HEX_COLUMNS: &[&str] = &["token_hash"];
}

#[derive(Deserialize)]
struct RegistrationRow {
    serial_number: u64,
    service_spec_blob: Option<String>,
    ws_address: Option<String>,
}

impl Row for RegistrationRow {
    const TABLE: &str = "pending_registration";
    const HEX_COLUMNS: &[&str] = &["service_spec_blob"];
}

/// Reads the actors that have a token which expires at `cutoff` or later, in order of serial.
pub(crate) fn read(
    database: &mut Database,
    cutoff: UnixTime,
    report: &mut Report,
) -> Result<Vec<Actor>, FileError> {
    let mut by_serial = read_tokens(database, cutoff, report)?;

    let mut distinct_specs: HashSet<Arc<[u8]>> = HashSet::new();
    database.read(report, |row: RegistrationRow| {
        let Some(actor) = by_serial.get_mut(&row.serial_number) else {
            return Ok(());
        };
        actor.ws_address = row.ws_address.filter(|address| !address.is_empty());

        let spec = hex::decode(row.service_spec_blob.unwrap_or_default());
        let spec = spec.map_err(|error| error.to_string())?;
        if spec.is_empty() {
            return Ok(());
        }
        if !distinct_specs.contains(spec.as_slice()) {
            distinct_specs.insert(spec.as_slice().into());
        }
        actor.spec = distinct_specs.get(spec.as_slice()).cloned();
        Ok(())
    })?;

    Ok(by_serial.into_values().collect())
}

/// The actors by their serial numbers, as yet without specs and addresses.
fn read_tokens(
    database: &mut Database,
    cutoff: UnixTime,
    report: &mut Report,
) -> Result<BTreeMap<u64, Actor>, FileError> {
    let mut by_serial = BTreeMap::new();
    let mut ended_tokens = 0;

    database.read(report, |row: TokenRow| {
        let expires_at = UnixTime::from_i64(row.expires_at);
        if expires_at < cutoff {
            ended_tokens += 1;
            return Ok(());
        }

        let id = parse_id(&row.actor_id)?;
        let digest = parse_digest(&row.token_hash).ok_or("its hash is not 32 bytes")?;
        let actor = by_serial.entry(id.serial).or_insert_with(|| Actor {
            id: id.clone(),
            tokens: Vec::new(),
            spec: None,
            ws_address: None,
        });
        if actor.id != id {
            return Err(format!("{id} has the serial number of {}", actor.id));
        }
        actor.tokens.push(RenewalToken { digest, expires_at });
        Ok(())
    })?;

    if ended_tokens > 0 {
        let reason = "they expired too long ago to renew or reissue a credential";
        report.leave(format_args!("{ended_tokens} renewal tokens"), reason);
    }
    Ok(by_serial)
}

fn parse_id(text: &str) -> Result<ActorId, String> {
    match text.parse::<ActorId>() {
        Ok(id) if id.generation() == Generation::Signed => Ok(id),
        Ok(_) => Err(format!("the actor {text:?} has no version")),
        Err(error) => Err(format!("the actor {text:?} is not valid: {error}")),
    }
}
