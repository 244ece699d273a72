//! Stores the public keys of an actrix server, so that the credentials it issued still verify.
//!
//! An imported key is in tolerance from the start: it issues nothing, and an actor that shows one
//! of its credentials is told to renew.

use std::time::Duration;

use actrix_host::SecretList;
use actrix_identity::{Key, KeyId, KeyInfo};
use actrix_import::{Outcome, Report, SigningKey, SigningKeys};
use actrix_proto::{Message, mesh::KeyBundle};
use actrix_store::Db;
use actrix_time::UnixTime;
use anyhow::{Context, Result, bail};
use zeroize::Zeroizing;

use crate::{at_rest, table};

/// How far above actrix's key ids the mesh's own begin. actrix goes on making keys until it is
/// stopped, and those must not clash with the keys of a mesh that has been started to try it out.
const ID_GAP: u32 = 1_000_000;

/// The counter that holds the highest key id that any import has found in actrix.
const HIGHEST_IMPORTED_ID: &str = "imported key";

/// Writes actrix's keys in the transaction `db`, which the caller commits. `secrets` are those
/// that encrypt keys at rest.
///
/// # Errors
///
/// It fails if one of actrix's key ids is that of a key which was made here and is still in use,
/// or if `secrets` do not decrypt the keys that are stored already.
pub async fn import_actrix(
    db: &mut Db,
    keys: &SigningKeys,
    secrets: &SecretList,
    now: UnixTime,
    report: &mut Report,
) -> Result<()> {
    db.next_revision().await?;
    let index = table::read_index(db).await?;
    let highest_seen = db.counter(HIGHEST_IMPORTED_ID).await?;
    let rise = i64::from(keys.highest_id.0) - highest_seen;
    db.add_to_counter(HIGHEST_IMPORTED_ID, rise.max(0)).await?;

    // ks would refuse to start with keys under two secrets of which it has one.
    for row in table::read_all_material(db).await? {
        at_rest::decrypt(secrets, row.key(), &row.encrypted)
            .context("secrets.dir is not that of this store")?;
    }

    for source in &keys.live {
        let what = format!("signing key {}", source.id);
        let Some(bundle) = verifying_bundle(source) else {
            report.leave(what, "it is not an Ed25519 public key");
            continue;
        };

        let Some(stored) = index.get(source.id) else {
            // The row of a revoked key is deleted in time, and the key must not come back then.
            if i64::from(source.id.0) <= highest_seen {
                report.leave(what, "an earlier import brought it, and it has ended here");
                continue;
            }
            let material = Zeroizing::new(bundle.encode_to_vec());
            let encrypted = at_rest::encrypt(secrets, source.id, &material);
            table::insert(db, &info_of(source, now), &encrypted).await?;
            report.signing_keys.count(Outcome::New);
            continue;
        };
        let Some(encrypted) = table::read_material(db, source.id).await? else {
            report.leave(what, "the key of this id has been revoked here");
            continue;
        };

        let material = at_rest::decrypt(secrets, source.id, &encrypted)?;
        if KeyBundle::decode(material.as_slice())?.claims_public_key != source.public_key {
            bail!(
                "actrix's {what} clashes with this store's own key {}; import into a store that \
                 the mesh has not used yet",
                source.id
            );
        }
        let tolerance = source
            .verifies_until
            .since(stored.expires_at.unwrap_or(now));
        table::set_tolerance(db, source.id, tolerance.max(stored.tolerance)).await?;
        report.signing_keys.count(Outcome::Unchanged);
    }

    // A gap that an earlier import left is kept for as long as most of it remains.
    let highest = keys.highest_id.0;
    if index.newest.0 < highest.saturating_add(ID_GAP / 2) {
        let last_skipped = highest.checked_add(ID_GAP);
        let last_skipped = last_skipped.context("actrix's key ids leave no room above them")?;
        table::skip_ids_through(db, KeyId(last_skipped)).await?;
    }
    Ok(())
}

/// The material of a key that verifies actrix's credentials and no others, or `None` if the
/// public key is malformed. Its sealed half is random, and the means to sign with it are dropped.
fn verifying_bundle(source: &SigningKey) -> Option<KeyBundle> {
    let mut bundle = Key::generate(source.id).to_bundle();
    bundle.signing = None;
    bundle.claims_public_key.clone_from(&source.public_key);
    Key::from_bundle(&bundle).is_some().then_some(bundle)
}

fn info_of(source: &SigningKey, now: UnixTime) -> KeyInfo {
    // It has expired well before now, so that no replica with a slower clock tries to issue with it.
    let expires_at = now - Duration::from_secs(3600);
    KeyInfo {
        id: source.id,
        created_at: source.created_at.min(expires_at),
        expires_at: Some(expires_at),
        tolerance: source.verifies_until.since(expires_at),
        revoked: false,
    }
}
