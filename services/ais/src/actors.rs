//! Stored registrations.

use actrix_identity::{ActorId, Generation, Refusal};
use actrix_proto::{actr::ServiceSpec, mesh::Profile};
use actrix_store::{Db, execute, first};
use diesel::{
    ExpressionMethods, Insertable, QueryDsl, Queryable, Selectable, SelectableHelper, delete,
    insert_into,
};

use crate::{
    Ais,
    failure::{Result, stored},
    hashes,
    tables::{actors, revocations},
};

/// Everything of a registration but its spec's files.
#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = actors, treat_none_as_default_value = false)]
pub(crate) struct Registration {
    pub serial: i64,
    pub actor_id: String,
    pub expires_at: i64,
    pub admitted_until: Option<i64>,
    pub pass: Option<Vec<u8>>,
    pub token: Vec<u8>,
    pub previous_token: Vec<u8>,
    pub previous_until: i64,
    pub token_salt: Vec<u8>,
    pub profile: Vec<u8>,
}

#[derive(Insertable)]
#[diesel(table_name = actors, treat_none_as_default_value = false)]
pub(crate) struct NewActor {
    #[diesel(embed)]
    pub registration: Registration,
    pub spec_files: Vec<u8>,
}

pub(crate) fn parse_id(text: &str) -> Result<ActorId, Refusal> {
    text.parse()
        .map_err(|error| Refusal::invalid("actor_id", error))
}

pub(crate) async fn find(db: &mut Db, serial: u64) -> Result<Option<Registration>> {
    Ok(first!(
        db,
        Registration,
        actors::table
            .find(serial as i64)
            .select(Registration::as_select())
    )?)
}

/// Ends identities, each given as its serial and expiry, inside a transaction that took `revision`.
pub(crate) async fn revoke(db: &mut Db, identities: &[(i64, i64)], revision: i64) -> Result<()> {
    for &(serial, expires_at) in identities {
        let row = (
            revocations::serial.eq(serial),
            revocations::expires_at.eq(expires_at),
            revocations::revision.eq(revision),
        );
        execute!(
            db,
            insert_into(revocations::table)
                .values(row)
                .on_conflict_do_nothing()
        )?;
        execute!(db, delete(actors::table.find(serial)))?;
    }
    Ok(())
}

impl Ais {
    /// The registration of an actor that may still use it.
    pub(crate) async fn registration(&self, actor: &ActorId) -> Result<Registration> {
        let now = self.clock.unix() as i64;
        match find(&mut self.store.read().await?, actor.serial)
            .await?
            .filter(|found| found.actor_id == actor.to_string())
        {
            Some(found) if found.admitted_until.is_some_and(|until| now >= until) => Err(
                Refusal::unauthenticated("the capability that admitted this actor has expired")
                    .into(),
            ),
            Some(found) if now <= found.expires_at => Ok(found),
            _ => {
                Err(Refusal::unauthenticated("this identity is unknown, expired or revoked").into())
            }
        }
    }

    /// The profile of an actor whose credential signaling has verified.
    pub(crate) async fn resume(&self, actor_id: &str, presented: &str) -> Result<Profile> {
        let (actor, presented) = (parse_id(actor_id)?, presented.trim());
        let registration = self.registration(&actor).await?;
        // A sealed token travels in clear in TURN user names, so its bearer must show what admitted it, too.
        let showed_its_pass = registration
            .pass
            .is_some_and(|pass| hashes::same(&pass, &hashes::digest(&[presented.as_bytes()])));
        if actor.generation() == Generation::Sealed && !showed_its_pass {
            self.realms
                .ask(|view| view.admit(actor.realm, presented, self.clock.unix()))
                .await?;
        }
        stored("profile", &registration.profile)
    }

    pub(crate) async fn whole_profile(&self, actor_id: &str) -> Result<Profile> {
        let actor = parse_id(actor_id)?;
        let mut profile: Profile = stored("profile", &self.registration(&actor).await?.profile)?;
        let mut db = self.store.read().await?;
        let files = first!(
            db,
            Vec<u8>,
            actors::table
                .find(actor.serial as i64)
                .select(actors::spec_files)
        )?;
        if let Some((spec, files)) = profile.spec.as_mut().zip(files) {
            spec.protobufs = stored::<ServiceSpec>("spec", &files)?.protobufs;
        }
        Ok(profile)
    }
}
