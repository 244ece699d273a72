//! Imports manufacturers, with all their keys.

use actrix_import::{ManufacturerKey, ManufacturerStatus, Outcome, Report, Snapshot};
use actrix_proto::{
    Message,
    mesh::{
        Manufacturer,
        manufacturer::{Key, key::State},
    },
};
use actrix_store::Db;
use anyhow::{Result, ensure};

use crate::{
    failure::Failure,
    imported::{self, Kind},
    packages::manufacturers,
};

/// Imports every manufacturer of the snapshot, and suspends those that actrix no longer has.
pub(super) async fn import(db: &mut Db, snapshot: &Snapshot, report: &mut Report) -> Result<()> {
    let mut earlier = imported::records(db, Kind::Manufacturer).await?;
    for source in &snapshot.manufacturers {
        let incoming = convert(source, report);
        let record = incoming.encode_to_vec();
        let earlier_record = earlier.remove(&source.name);

        let outcome = match find(db, &source.name).await? {
            None => {
                manufacturers::insert(db, &incoming).await?;
                Outcome::New
            }
            Some(_) if earlier_record.as_ref() == Some(&record) => Outcome::Unchanged,
            Some(stored) => {
                ensure!(
                    earlier_record.is_some() || shares_a_key(&stored, &incoming),
                    "actrix's manufacturer {} clashes with this store's own, which has other keys",
                    source.name
                );
                manufacturers::save(db, &merge(stored, incoming)).await?;
                Outcome::Changed
            }
        };
        report.manufacturers.count(outcome);

        let now = snapshot.taken_at;
        imported::save_record(db, Kind::Manufacturer, &source.name, &record, now).await?;
    }

    for name in earlier.into_keys() {
        if let Some(mut stored) = find(db, &name).await? {
            stored.suspended = true;
            manufacturers::save(db, &stored).await?;
        }
        imported::forget_record(db, Kind::Manufacturer, &name).await?;
        report.manufacturers.count(Outcome::Changed);
        let what = format!("the manufacturer {name}");
        report.note(what, "actrix no longer has it, so it is suspended");
    }
    Ok(())
}

/// The stored manufacturer of this name, whatever its state.
pub(super) async fn find(db: &mut Db, name: &str) -> Result<Option<Manufacturer>> {
    match manufacturers::find(db, name).await {
        Ok(enrolled) => Ok(Some(enrolled.record)),
        Err(Failure::Refused(_)) => Ok(None),
        Err(failure) => Err(failure.into()),
    }
}

/// The manufacturer as ais stores it. A key that is no Ed25519 key is reported and left out.
fn convert(source: &actrix_import::Manufacturer, report: &mut Report) -> Manufacturer {
    let is_revoked = source.status == ManufacturerStatus::Revoked;
    let mut keys: Vec<Key> = Vec::new();
    let mut add_key = |key: &ManufacturerKey, state: State| {
        let Ok(mut converted) = manufacturers::new_key(key.public_key.clone(), key.created_at)
        else {
            let what = format!("a key of the manufacturer {}", source.name);
            report.leave(what, "it is not an Ed25519 public key");
            return;
        };
        converted.expires_at = key.expires_at.as_secs();
        converted.set_state(state);
        if key.is_revoked || is_revoked {
            converted.set_state(State::Revoked);
        }
        add_or_replace(&mut keys, converted);
    };

    for key in &source.former_keys {
        add_key(key, State::Retired);
    }
    // A key that a pending row holds has not been approved.
    if let Some(key) = &source.current_key
        && source.status != ManufacturerStatus::Pending
    {
        add_key(key, State::Current);
    }

    Manufacturer {
        id: source.id,
        name: source.name.clone(),
        contact: source.contact.clone(),
        created_at: source.created_at.as_secs(),
        suspended: is_revoked || source.status == ManufacturerStatus::Suspended,
        deleted: is_revoked,
        keys,
    }
}

/// Adds `key` to the list, in place of any earlier entry for it. A revoked key stays revoked.
fn add_or_replace(keys: &mut Vec<Key>, key: Key) {
    match keys.iter_mut().find(|known| known.key_id == key.key_id) {
        Some(known) if known.state() == State::Revoked => {}
        Some(known) => *known = key,
        None => keys.push(key),
    }
}

fn has_key(manufacturer: &Manufacturer, wanted: &Key) -> bool {
    let mut keys = manufacturer.keys.iter();
    keys.any(|key| key.key_id == wanted.key_id)
}

/// Whether two records of one name are the same manufacturer, as when it was enrolled by hand.
fn shares_a_key(stored: &Manufacturer, incoming: &Manufacturer) -> bool {
    stored.keys.iter().any(|key| has_key(incoming, key))
}

/// `incoming`, with the revocations and the rotations that were made here.
fn merge(stored: Manufacturer, mut incoming: Manufacturer) -> Manufacturer {
    let is_own_current = |key: &Key| key.state() == State::Current && !has_key(&incoming, key);
    let was_rotated_here = stored.keys.iter().any(is_own_current);

    let mut keys = stored.keys;
    for mut key in incoming.keys {
        if was_rotated_here && key.state() == State::Current {
            key.set_state(State::Retired);
        }
        add_or_replace(&mut keys, key);
    }

    incoming.keys = keys;
    incoming.deleted |= stored.deleted;
    incoming
}
