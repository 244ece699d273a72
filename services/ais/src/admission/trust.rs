//! What each admission relied on: the tokens of a chain, and the realm's trust in its root.
//!
//! All of them are stored with the actor's serial number, so revoking any one finds the actor.

use actrix_capability::Token;
use actrix_identity::RealmId;
use actrix_store::{Db, Error, execute, load};
use actrix_time::UnixTime;
use diesel::{ExpressionMethods, Insertable, QueryDsl, Queryable, delete, insert_into};

use crate::{
    hashes, registrations,
    tables::{actors, admissions, revoked_trust},
};

/// The length of a [`TrustId`], which is a SHA-256 digest.
const TRUST_ID_BYTES: usize = 32;

/// A digest that names one token of a chain, or one realm's trust in one root.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct TrustId(Vec<u8>);

impl TrustId {
    /// The id of a token. A revocation has the same id as the token that it revokes.
    pub(super) fn of_token(token: &Token) -> Self {
        Self(hashes::digest(&[b"token", token.id().as_str().as_bytes()]))
    }

    /// The id of a realm's trust in the root with this DID.
    pub(crate) fn of_root(realm: RealmId, root: &str) -> Self {
        let realm = realm.0.to_be_bytes();
        Self(hashes::digest(&[b"root", &realm, root.as_bytes()]))
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Writes a list of ids one after another, to be stored in one column.
    pub(super) fn encode_list(ids: &[Self]) -> Vec<u8> {
        ids.iter().flat_map(Self::as_bytes).copied().collect()
    }

    /// Reads what [`TrustId::encode_list`] wrote.
    pub(super) fn decode_list(bytes: &[u8]) -> Vec<Self> {
        let ids = bytes.chunks(TRUST_ID_BYTES);
        ids.map(|id| Self(id.to_vec())).collect()
    }
}

/// The record that the actor with this serial number relied on one token or root.
#[derive(Insertable)]
#[diesel(table_name = admissions)]
struct AdmissionRow<'a> {
    trust_id: &'a [u8],
    serial: i64,
}

/// An actor that is to be revoked, and the time at which its registration would have expired.
#[derive(Queryable)]
struct RelyingActorRow {
    serial: i64,
    expires_at: i64,
}

/// The position in `ids` of the first one that has been revoked, if any has.
pub(super) async fn first_revoked(db: &mut Db, ids: &[TrustId]) -> Result<Option<usize>, Error> {
    let wanted: Vec<&[u8]> = ids.iter().map(TrustId::as_bytes).collect();
    let query = revoked_trust::table
        .filter(revoked_trust::trust_id.eq_any(wanted))
        .select(revoked_trust::trust_id);
    let revoked = load!(db, Vec<u8>, query)?;

    Ok(ids.iter().position(|id| revoked.contains(&id.0)))
}

/// Records that the admission of the actor with this serial number relies on each of `ids`.
pub(super) async fn record_reliance(
    db: &mut Db,
    serial: u64,
    ids: &[TrustId],
) -> Result<(), Error> {
    for id in ids {
        let row = AdmissionRow {
            trust_id: id.as_bytes(),
            serial: serial as i64,
        };
        let insert = insert_into(admissions::table)
            .values(&row)
            .on_conflict_do_nothing();
        execute!(db, insert)?;
    }
    Ok(())
}

/// Revokes every actor whose admission relied on `id`, and returns how many there were.
///
/// `db` must be the transaction that took `revision`.
pub(crate) async fn revoke_actors_relying_on(
    db: &mut Db,
    id: &TrustId,
    revision: i64,
) -> Result<usize, Error> {
    let relying_admissions = admissions::table.filter(admissions::trust_id.eq(id.as_bytes()));
    let serials = relying_admissions.select(admissions::serial);
    let query = actors::table
        .filter(actors::serial.eq_any(serials))
        .select((actors::serial, actors::expires_at));
    let relying_actors = load!(db, RelyingActorRow, query)?;

    for actor in &relying_actors {
        let until = UnixTime::from_i64(actor.expires_at);
        registrations::revoke(db, actor.serial as u64, until, revision).await?;
    }

    execute!(db, delete(relying_admissions))?;
    Ok(relying_actors.len())
}
