//! The public halves of the keys with which actrix signs credentials.
//!
//! They are gathered from the signer's own file and from the two caches of it, because the signer
//! may keep its keys in PostgreSQL instead. No private key is read.

use std::{collections::BTreeMap, path::Path, time::Duration};

use actrix_host::FileError;
use actrix_identity::KeyId;
use actrix_time::UnixTime;
use serde::Deserialize;

use crate::{
    Report,
    config::Config,
    database::{Database, LooseTime, Row},
    manufacturers::decode_key,
};

/// For how long after an import actrix is assumed to go on issuing credentials, at the most. This
/// puts an end to the trust in a key that would otherwise live for years.
const MAX_TIME_TO_TAKEOVER: Duration = Duration::from_hours(30 * 24);

/// What is known of actrix's signing keys.
pub struct SigningKeys {
    /// The keys whose credentials may still be valid, in the order of their ids.
    pub live: Vec<SigningKey>,
    /// The highest id that actrix has used, or 0 if it has used none.
    pub highest_id: KeyId,
}

/// The public half of one of actrix's Ed25519 keys.
pub struct SigningKey {
    pub id: KeyId,
    pub public_key: Vec<u8>,
    pub created_at: UnixTime,
    /// The last second at which a credential that it signed can be valid.
    pub verifies_until: UnixTime,
}

/// The columns of a key. Each of the three tables has its own name for two of them.
#[derive(Deserialize)]
struct KeyColumns {
    key_id: u32,
    #[serde(alias = "pubkey")]
    public_key: String,
    #[serde(default, alias = "fetched_at", alias = "cached_at")]
    created_at: LooseTime,
    /// This is 0 for a key that never expires.
    expires_at: Option<i64>,
}

#[derive(Deserialize)]
struct SignerRow(KeyColumns);

#[derive(Deserialize)]
struct IssuerCacheRow(KeyColumns);

#[derive(Deserialize)]
struct SignalingCacheRow(KeyColumns);

impl Row for SignerRow {
    const TABLE: &str = "keys";
}

impl Row for IssuerCacheRow {
    const TABLE: &str = "current_key";
}

impl Row for SignalingCacheRow {
    const TABLE: &str = "key_cache";
}

/// Reads the keys from the files in `directory`.
pub(crate) fn read(
    directory: &Path,
    config: &Config,
    now: UnixTime,
    report: &mut Report,
) -> Result<SigningKeys, FileError> {
    let mut found = FoundKeys {
        by_id: BTreeMap::new(),
        config,
        now,
    };

    // The signer comes first, because the first row that is found for an id is the one kept.
    if let Some(mut database) = open_if_present(&directory.join("signer_keys.db"))? {
        database.read(report, |SignerRow(columns)| found.add(columns))?;
    } else {
        let reason = "it is missing, so only the keys in actrix's caches come over; an actor \
                      with any other key is told to renew";
        report.note("signer_keys.db", reason);
    }
    if let Some(mut database) = open_if_present(&directory.join("ais_keys.db"))? {
        database.read(report, |IssuerCacheRow(columns)| found.add(columns))?;
    }
    if let Some(mut database) = open_if_present(&directory.join("signaling_key_cache.db"))? {
        database.read(report, |SignalingCacheRow(columns)| found.add(columns))?;
    }

    let highest_id = found.by_id.keys().next_back().copied().unwrap_or_default();
    let all_keys = found.by_id.len();
    let mut live: Vec<SigningKey> = found.by_id.into_values().collect();
    live.retain(|key| key.verifies_until >= now);

    if live.len() < all_keys {
        let what = format!("{} signing keys", all_keys - live.len());
        report.leave(what, "every credential that they signed has expired");
    }
    Ok(SigningKeys { live, highest_id })
}

fn open_if_present(path: &Path) -> Result<Option<Database>, FileError> {
    match path.try_exists() {
        Ok(true) => Database::open(path).map(Some),
        Ok(false) => Ok(None),
        Err(error) => Err(FileError::new(path, error)),
    }
}

/// The keys that have been read so far.
struct FoundKeys<'a> {
    by_id: BTreeMap<KeyId, SigningKey>,
    config: &'a Config,
    now: UnixTime,
}

impl FoundKeys<'_> {
    fn add(&mut self, columns: KeyColumns) -> Result<(), String> {
        let latest_takeover = self.now + MAX_TIME_TO_TAKEOVER;
        let last_use = match columns.expires_at {
            None | Some(0) => latest_takeover,
            Some(expires_at) => {
                let end_of_tolerance = UnixTime::from_i64(expires_at) + self.config.key_tolerance();
                end_of_tolerance.min(latest_takeover)
            }
        };

        let key = SigningKey {
            id: KeyId(columns.key_id),
            public_key: decode_key(&columns.public_key)?,
            created_at: columns.created_at.or_epoch(),
            verifies_until: last_use + self.config.credential_ttl(),
        };
        self.by_id.entry(key.id).or_insert(key);
        Ok(())
    }
}
