//! What ais remembers of an import from actrix, the server that the mesh replaces.

use std::{collections::HashMap, time::Duration};

use actrix_identity::RealmId;
use actrix_store::{Db, Error, execute, first, load};
use actrix_time::UnixTime;
use diesel::{ExpressionMethods, Insertable, QueryDsl, Queryable, delete, insert_into};

use crate::tables::{actors, imported, imported_tokens, revocations};

/// The counter that holds the id above which ais chooses those of new realms, after an import.
pub(crate) const SKIPPED_REALM_IDS: &str = "skipped realm ids";

/// What a report says of something that was imported before, and is not in the snapshot.
pub(crate) const GONE_SO_SUSPENDED: &str =
    "actrix no longer has it, or its row cannot be read, so it is suspended";

/// The name of the one record of [`Kind::NewestActor`].
const NEWEST_ACTOR: &str = "";

/// For how long after a realm's last import an actor that it missed can keep its id.
const ADOPTION_WINDOW: Duration = Duration::from_hours(30 * 24);
/// How much older than the newest imported actor a missed one may be, as when a clock was set back.
const MAX_CLOCK_LAG: Duration = Duration::from_secs(300);

/// The kinds of thing that an import keeps a record of. Each is compared on its own, so that a
/// change to one in actrix does not undo an operator's change to another here.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    /// A realm's name, status and expiry.
    Realm,
    RealmSecret,
    RealmRules,
    Manufacturer,
    Package,
    /// When the newest actor of the last import registered.
    NewestActor,
    /// A secret that was added to one of the secret files.
    Secret,
}

impl Kind {
    /// The word under which the kind is stored.
    fn as_str(self) -> &'static str {
        match self {
            Self::Realm => "realm",
            Self::RealmSecret => "realm secret",
            Self::RealmRules => "realm rules",
            Self::Manufacturer => "manufacturer",
            Self::Package => "package",
            Self::NewestActor => "newest actor",
            Self::Secret => "secret",
        }
    }
}

#[derive(Queryable, Insertable)]
#[diesel(table_name = imported)]
struct RecordRow {
    kind: String,
    name: String,
    record: Vec<u8>,
    imported_at: i64,
}

/// A renewal token that actrix issued.
#[derive(Queryable, Insertable)]
#[diesel(table_name = imported_tokens, treat_none_as_default_value = false)]
pub(crate) struct TokenRow {
    pub serial: i64,
    /// The plain SHA-256 digest of the token.
    pub digest: Vec<u8>,
    pub expires_at: i64,
}

/// The record of each thing of this kind that has been imported, by its name.
pub(crate) async fn records(db: &mut Db, kind: Kind) -> Result<HashMap<String, Vec<u8>>, Error> {
    let of_kind = imported::table.filter(imported::kind.eq(kind.as_str()));
    let rows = load!(db, RecordRow, of_kind)?;
    Ok(rows.into_iter().map(|row| (row.name, row.record)).collect())
}

/// Stores what actrix holds of one thing at the time `now`.
pub(crate) async fn save_record(
    db: &mut Db,
    kind: Kind,
    name: &str,
    record: &[u8],
    now: UnixTime,
) -> Result<(), Error> {
    forget_record(db, kind, name).await?;

    let row = RecordRow {
        kind: kind.as_str().to_owned(),
        name: name.to_owned(),
        record: record.to_vec(),
        imported_at: now.as_i64(),
    };
    execute!(db, insert_into(imported::table).values(&row))?;
    Ok(())
}

/// Deletes the record of one thing.
pub(crate) async fn forget_record(db: &mut Db, kind: Kind, name: &str) -> Result<(), Error> {
    execute!(db, delete(imported::table.find((kind.as_str(), name))))?;
    Ok(())
}

/// When the token with this digest expires, if actrix issued it to the actor with this serial.
pub(crate) async fn token_expiry(
    db: &mut Db,
    serial: u64,
    digest: &[u8],
) -> Result<Option<UnixTime>, Error> {
    let token = imported_tokens::table.find((serial as i64, digest));
    let expiry = first!(db, i64, token.select(imported_tokens::expires_at))?;
    Ok(expiry.map(UnixTime::from_i64))
}

/// Stores one token of actrix's, which also marks its actor as having come from there.
pub(crate) async fn insert_token(
    db: &mut Db,
    serial: u64,
    digest: &[u8],
    expires_at: UnixTime,
) -> Result<(), Error> {
    let row = TokenRow {
        serial: serial as i64,
        digest: digest.to_vec(),
        expires_at: expires_at.as_i64(),
    };
    execute!(db, insert_into(imported_tokens::table).values(&row))?;
    Ok(())
}

/// Records up to when the imported actors had registered. The files may be a copy that is older
/// than the import, so this, and not the import's time, is where the missed actors begin.
pub(crate) async fn save_newest_actor(
    db: &mut Db,
    registered_at: Option<UnixTime>,
    now: UnixTime,
) -> Result<(), Error> {
    let oldest = now - ADOPTION_WINDOW;
    let registered_at = registered_at.unwrap_or(oldest).clamp(oldest, now);
    let record = registered_at.as_secs().to_be_bytes();
    save_record(db, Kind::NewestActor, NEWEST_ACTOR, &record, now).await
}

/// The time that [`save_newest_actor`] recorded.
async fn newest_actor(db: &mut Db) -> Result<Option<UnixTime>, Error> {
    let record = records(db, Kind::NewestActor).await?.remove(NEWEST_ACTOR);
    let bytes = record.and_then(|record| record.try_into().ok());
    Ok(bytes.map(|bytes| UnixTime::from_secs(u64::from_be_bytes(bytes))))
}

/// Whether `serial`, which dates from `registered_at`, may be that of an actor which actrix
/// registered after the last import of `realm`, and which has never been registered here.
pub(crate) async fn may_adopt(
    db: &mut Db,
    realm: RealmId,
    serial: u64,
    registered_at: UnixTime,
    now: UnixTime,
) -> Result<bool, Error> {
    let record = imported::table.find((Kind::Realm.as_str(), realm.to_string()));
    let Some(imported_at) = first!(db, i64, record.select(imported::imported_at))? else {
        return Ok(false);
    };
    let imported_at = UnixTime::from_i64(imported_at);
    let last_known = newest_actor(db).await?.unwrap_or(imported_at);
    let missed_by_import = (last_known - MAX_CLOCK_LAG)..now;
    if !missed_by_import.contains(&registered_at) || now > imported_at + ADOPTION_WINDOW {
        return Ok(false);
    }

    let serial = serial as i64;
    let registered = first!(db, i64, actors::table.find(serial).count())?;
    let revoked = first!(db, i64, revocations::table.find(serial).count())?;
    let tokens = imported_tokens::table.filter(imported_tokens::serial.eq(serial));
    let known_tokens = first!(db, i64, tokens.count())?;
    Ok([registered, revoked, known_tokens] == [Some(0); 3])
}

/// Whether [`may_adopt`] can still say yes for some realm. While it can, the records of signed
/// and revoked actors must be kept, because they are all that shows an id to have been used.
pub(crate) async fn is_adopting(db: &mut Db, now: UnixTime) -> Result<bool, Error> {
    let recent_realms = imported::table
        .filter(imported::kind.eq(Kind::Realm.as_str()))
        .filter(imported::imported_at.ge((now - ADOPTION_WINDOW).as_i64()));
    Ok(first!(db, i64, recent_realms.count())? != Some(0))
}
