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
    failure::{Failure, decode_stored},
    imported::{self, GONE_SO_SUSPENDED, Kind},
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
                let earlier = decode_stored("import record", &earlier_record.unwrap_or_default())?;
                manufacturers::save(db, &merge(stored, &earlier, incoming)).await?;
                Outcome::Changed
            }
        };
        report.manufacturers.count(outcome);

        let now = snapshot.taken_at;
        imported::save_record(db, Kind::Manufacturer, &source.name, &record, now).await?;
    }

    for (name, record) in earlier {
        // The record then says "suspended", so this is done once, and is undone if the row returns.
        let mut last_seen: Manufacturer = decode_stored("import record", &record)?;
        if last_seen.suspended {
            continue;
        }
        last_seen.suspended = true;
        let record = last_seen.encode_to_vec();
        imported::save_record(db, Kind::Manufacturer, &name, &record, snapshot.taken_at).await?;

        if let Some(mut stored) = find(db, &name).await? {
            stored.suspended = true;
            manufacturers::save(db, &stored).await?;
        }
        report.manufacturers.count(Outcome::Changed);
        report.note(format_args!("the manufacturer {name}"), GONE_SO_SUSPENDED);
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

/// Applies to `stored` what actrix has changed between `earlier` and `incoming`, and nothing else.
fn merge(mut stored: Manufacturer, earlier: &Manufacturer, incoming: Manufacturer) -> Manufacturer {
    merge_keys(&mut stored, earlier, &incoming);
    if incoming.suspended != earlier.suspended {
        stored.suspended = incoming.suspended;
    }
    if incoming.deleted != earlier.deleted {
        stored.deleted = incoming.deleted;
    }

    stored.id = incoming.id;
    stored.contact = incoming.contact;
    stored.created_at = incoming.created_at;
    stored
}

fn merge_keys(stored: &mut Manufacturer, earlier: &Manufacturer, incoming: &Manufacturer) {
    // actrix loses a key only when its manufacturer is deleted, which ends the trust in it.
    for key in &mut stored.keys {
        if has_key(earlier, key) && !has_key(incoming, key) {
            key.set_state(State::Revoked);
        }
    }

    let is_own_current = |key: &Key| key.state() == State::Current && !has_key(incoming, key);
    let has_own_current_key = stored.keys.iter().any(is_own_current);

    for key in &incoming.keys {
        let is_unchanged = earlier.keys.contains(key);
        let was_dropped_here = has_key(earlier, key) && !has_key(stored, key);
        if is_unchanged || was_dropped_here {
            continue;
        }

        let mut key = key.clone();
        if has_own_current_key && key.state() == State::Current {
            key.set_state(State::Retired);
        }
        add_or_replace(&mut stored.keys, key);
    }
}
