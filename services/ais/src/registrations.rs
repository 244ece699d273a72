//! What ais stores about each actor that has registered, and the revocation of actors.

use actrix_identity::{ActorId, Refusal};
use actrix_store::{Db, Error, execute, first};
use actrix_time::UnixTime;
use diesel::{
    ExpressionMethods, Insertable, QueryDsl, Queryable, Selectable, SelectableHelper, delete,
    insert_into, update,
};

use crate::tables::{actors, revocations};

/// Everything that is stored about one actor, except the files of its service spec.
pub(crate) struct Registration {
    pub serial: u64,
    /// The actor's whole id, as text.
    pub actor_id: String,
    /// When the actor's last credential or renewal token expires.
    pub expires_at: UnixTime,
    pub admitted_by: AdmittedBy,
    /// `None` for a sealed actor, which renews with its credential instead.
    pub renewal_tokens: Option<RenewalTokens>,
    /// An encoded `actrix.v1.Profile`, without the files of its service spec.
    pub profile: Vec<u8>,
}

/// What admitted an actor to its realm.
pub(crate) enum AdmittedBy {
    /// The realm was open, or the actor showed the realm's secret.
    Realm,
    /// The actor showed a capability chain, in a proof or through a ticket.
    Chain {
        /// When the chain expires. Nothing that is issued to the actor lasts longer.
        until: UnixTime,
        /// The digest of the proof or ticket that the actor showed.
        evidence_digest: Vec<u8>,
    },
}

/// The digests of the tokens with which a signed actor renews its credential.
pub(crate) struct RenewalTokens {
    pub current_digest: Vec<u8>,
    /// The token that the current one succeeded, if there was one.
    pub previous: Option<PreviousToken>,
    /// The key with which each token's successor is derived from it.
    pub salt: Vec<u8>,
}

impl RenewalTokens {
    /// The tokens of a new registration, whose first token has this digest. The salt is random.
    pub(crate) fn starting_with(digest: Vec<u8>) -> Self {
        Self {
            current_digest: digest,
            previous: None,
            salt: rand::random::<[u8; 16]>().to_vec(),
        }
    }
}

/// A renewal token that has a successor.
#[derive(Default)]
pub(crate) struct PreviousToken {
    pub digest: Vec<u8>,
    /// The last second in which the token is accepted.
    pub until: UnixTime,
}

impl Registration {
    /// `time`, or the end of the actor's admission if that comes first.
    pub(crate) fn limit_to_admission(&self, time: UnixTime) -> UnixTime {
        match self.admitted_by {
            AdmittedBy::Realm => time,
            AdmittedBy::Chain { until, .. } => time.min(until),
        }
    }
}

/// A [`Registration`] as the database holds it. An absent token is an empty digest.
#[derive(Default, Queryable, Selectable, Insertable)]
#[diesel(table_name = actors, treat_none_as_default_value = false)]
pub(crate) struct RegistrationRow {
    serial: i64,
    actor_id: String,
    expires_at: i64,
    admitted_until: Option<i64>,
    evidence_digest: Option<Vec<u8>>,
    token_digest: Vec<u8>,
    previous_token_digest: Vec<u8>,
    previous_until: i64,
    token_salt: Vec<u8>,
    profile: Vec<u8>,
}

impl RegistrationRow {
    fn set_admitted_by(&mut self, admitted_by: AdmittedBy) {
        if let AdmittedBy::Chain {
            until,
            evidence_digest,
        } = admitted_by
        {
            self.admitted_until = Some(until.as_i64());
            self.evidence_digest = Some(evidence_digest);
        }
    }
}

impl From<Registration> for RegistrationRow {
    fn from(registration: Registration) -> Self {
        let mut row = Self {
            serial: registration.serial as i64,
            actor_id: registration.actor_id,
            expires_at: registration.expires_at.as_i64(),
            profile: registration.profile,
            ..Self::default()
        };

        row.set_admitted_by(registration.admitted_by);
        if let Some(tokens) = registration.renewal_tokens {
            let previous = tokens.previous.unwrap_or_default();
            row.token_digest = tokens.current_digest;
            row.previous_token_digest = previous.digest;
            row.previous_until = previous.until.as_i64();
            row.token_salt = tokens.salt;
        }
        row
    }
}

impl From<RegistrationRow> for Registration {
    fn from(row: RegistrationRow) -> Self {
        let admitted_by = match row.admitted_until {
            None => AdmittedBy::Realm,
            Some(until) => AdmittedBy::Chain {
                until: UnixTime::from_i64(until),
                evidence_digest: row.evidence_digest.unwrap_or_default(),
            },
        };

        let has_previous_token = !row.previous_token_digest.is_empty();
        let previous = has_previous_token.then_some(PreviousToken {
            digest: row.previous_token_digest,
            until: UnixTime::from_i64(row.previous_until),
        });

        let has_token = !row.token_digest.is_empty();
        let renewal_tokens = has_token.then_some(RenewalTokens {
            current_digest: row.token_digest,
            previous,
            salt: row.token_salt,
        });

        Self {
            serial: row.serial as u64,
            actor_id: row.actor_id,
            expires_at: UnixTime::from_i64(row.expires_at),
            admitted_by,
            renewal_tokens,
            profile: row.profile,
        }
    }
}

/// The whole row of an actor, ready to be inserted.
#[derive(Insertable)]
#[diesel(table_name = actors, treat_none_as_default_value = false)]
pub(crate) struct ActorRow {
    #[diesel(embed)]
    registration: RegistrationRow,
    spec_files: Vec<u8>,
}

impl ActorRow {
    /// `spec_files` is an encoded `actr.ServiceSpec` that holds only the files of the actor's spec.
    pub(crate) fn new(registration: Registration, spec_files: Vec<u8>) -> Self {
        Self {
            registration: registration.into(),
            spec_files,
        }
    }
}

/// The record of a revoked actor.
#[derive(Queryable, Insertable)]
#[diesel(table_name = revocations)]
pub(crate) struct RevocationRow {
    pub serial: i64,
    /// When the actor's last credential has expired, so that this record may be deleted.
    pub expires_at: i64,
    /// The revision of the database in which the actor was revoked.
    pub revision: i64,
}

/// Parses the `actor_id` field of a request.
pub(crate) fn parse_actor_id(text: &str) -> Result<ActorId, Refusal> {
    text.parse()
        .map_err(|error| Refusal::invalid("actor_id", error))
}

/// The registration with this serial number, even if it has expired.
pub(crate) async fn find(db: &mut Db, serial: u64) -> Result<Option<Registration>, Error> {
    let actor = actors::table.find(serial as i64);
    let row = first!(
        db,
        RegistrationRow,
        actor.select(RegistrationRow::as_select())
    )?;
    Ok(row.map(Registration::from))
}

/// Replaces the record of what admitted the actor with this serial number.
pub(crate) async fn set_admitted_by(
    db: &mut Db,
    serial: u64,
    admitted_by: AdmittedBy,
) -> Result<(), Error> {
    let mut row = RegistrationRow::default();
    row.set_admitted_by(admitted_by);

    let change = update(actors::table.find(serial as i64)).set((
        actors::admitted_until.eq(row.admitted_until),
        actors::evidence_digest.eq(row.evidence_digest),
    ));
    execute!(db, change)?;
    Ok(())
}

/// The stored files of an actor's service spec, as [`ActorRow::new`] was given them.
pub(crate) async fn find_spec_files(db: &mut Db, serial: u64) -> Result<Option<Vec<u8>>, Error> {
    let query = actors::table.find(serial as i64).select(actors::spec_files);
    first!(db, Vec<u8>, query)
}

/// Deletes an actor's registration, and lists the actor as revoked until the time `until`.
///
/// `db` must be the transaction that took `revision`, by which other replicas find the change.
pub(crate) async fn revoke(
    db: &mut Db,
    serial: u64,
    until: UnixTime,
    revision: i64,
) -> Result<(), Error> {
    let row = RevocationRow {
        serial: serial as i64,
        expires_at: until.as_i64(),
        revision,
    };
    let insert = insert_into(revocations::table)
        .values(&row)
        .on_conflict_do_nothing();
    execute!(db, insert)?;

    execute!(db, delete(actors::table.find(row.serial)))?;
    Ok(())
}
