//! The steps of registration and renewal that both generations share.

use std::sync::Arc;

use actrix_host::Lifecycle;
use actrix_identity::{ActorId, ActorType, RealmId, Refusal};
use actrix_proto::{Message, mesh::Profile};
use actrix_store::{Store, execute};
use actrix_time::{Clock, UnixTime};
use diesel::{ExpressionMethods, QueryDsl, insert_into, update};

use super::{
    profile_limits,
    serials::Serials,
    writer::{Extension, Write, Writer},
};
use crate::{
    admission::{Admission, Admitted},
    failure::Result,
    nonces::Nonce,
    registrations::{self, ActorRow, AdmittedBy, PreviousToken, Registration},
    tables::actors,
};

/// Gives new actors their ids, and stores, finds and extends their registrations.
pub(super) struct Registrar {
    store: Store,
    clock: Clock,
    admission: Arc<Admission>,
    serials: Serials,
    writer: Writer,
}

/// An actor that has been admitted and has an id, but is not stored yet.
pub(super) struct PendingActor {
    pub id: ActorId,
    /// The issuer sets this registration's expiry, and any renewal token, before it is stored.
    pub registration: Registration,
    /// The manufacturer's nonce, if the actor registers with an unpublished package.
    pub package_nonce: Option<Nonce>,
    spec_files: Vec<u8>,
    admitted: Admitted,
}

impl Registrar {
    /// Starts the task that writes registrations, which runs until the service stops.
    pub(super) fn start(
        store: Store,
        clock: Clock,
        admission: Arc<Admission>,
        lifecycle: &Lifecycle,
    ) -> Self {
        Self {
            serials: Serials::new(store.clone(), clock.clone()),
            writer: Writer::start(store.clone(), lifecycle),
            store,
            clock,
            admission,
        }
    }

    /// Begins a registration: checks the profile, has the actor admitted, and gives it an id.
    ///
    /// `presented` is the realm's secret, or other evidence for admission. The spec's files are
    /// taken out of `profile`.
    pub(super) async fn begin(
        &self,
        realm: RealmId,
        actor_type: ActorType,
        presented: &str,
        profile: &mut Profile,
    ) -> Result<PendingActor> {
        let spec_files = profile_limits::take_spec_files(profile);
        profile_limits::check(profile)?;

        let admitted = self.admission.admit(realm, &actor_type, presented).await?;
        let serial = self.serials.next().await?;
        let id = ActorId {
            realm,
            serial,
            actor_type,
        };

        let registration = Registration {
            serial,
            actor_id: id.to_string(),
            expires_at: UnixTime::EPOCH,
            admitted_by: admitted.admitted_by(),
            renewal_tokens: None,
            profile: profile.encode_to_vec(),
        };
        Ok(PendingActor {
            id,
            registration,
            package_nonce: None,
            spec_files,
            admitted,
        })
    }

    /// Stores the actor and spends its nonces, all or nothing. It returns once that is durable.
    ///
    /// `attempt` is the same in each retry of one request, which may therefore repeat its nonces.
    pub(super) async fn commit(&self, actor: PendingActor, attempt: &[u8]) -> Result<()> {
        // A nonce or a chain can still be refused, which must not fail a batch of other actors.
        if actor.package_nonce.is_some() || actor.admitted.needs_recording() {
            // The box keeps this rarer step out of the size of every registration's future.
            return Box::pin(self.commit_alone(actor, attempt)).await;
        }

        let row = ActorRow::new(actor.registration, actor.spec_files);
        self.writer.write(Write::Insert(row)).await
    }

    /// The registration of an actor, if it has neither expired nor been revoked.
    pub(super) async fn find_valid(&self, actor: &ActorId) -> Result<Registration> {
        let unknown = || Refusal::unauthenticated("this identity is unknown, expired or revoked");
        let now = self.clock.now();

        let mut db = self.store.read().await?;
        let found = registrations::find(&mut db, actor.serial).await?;
        let registration = found.ok_or_else(unknown)?;
        if registration.actor_id != actor.to_string() {
            return Err(unknown().into());
        }

        if let AdmittedBy::Chain { until, .. } = registration.admitted_by
            && now >= until
        {
            let problem = "the capability that admitted this actor has expired";
            return Err(Refusal::unauthenticated(problem).into());
        }
        if now > registration.expires_at {
            return Err(unknown().into());
        }
        Ok(registration)
    }

    /// Keeps the registration with this serial number until at least the time `until`.
    pub(super) async fn extend(&self, serial: u64, until: UnixTime) -> Result<()> {
        let extension = Extension { serial, until };
        self.writer.write(Write::Extend(extension)).await
    }

    /// Replaces an actor's renewal token with one that expires, like its registration, at
    /// `expires_at`. It does nothing if `previous` has been replaced already.
    pub(super) async fn replace_renewal_token(
        &self,
        serial: u64,
        previous: &PreviousToken,
        successor_digest: &[u8],
        expires_at: UnixTime,
    ) -> Result<()> {
        // A renewal that races with this one writes the same values, so either may win.
        let unchanged_actor = actors::table
            .find(serial as i64)
            .filter(actors::token_digest.eq(&previous.digest));
        let replacement = update(unchanged_actor).set((
            actors::token_digest.eq(successor_digest),
            actors::expires_at.eq(expires_at.as_i64()),
            actors::previous_token_digest.eq(&previous.digest),
            actors::previous_until.eq(previous.until.as_i64()),
        ));

        let mut db = self.store.begin().await?;
        execute!(db, replacement)?;
        db.commit().await?;
        Ok(())
    }

    /// Stores an actor in a transaction of its own, with its admission and its package's nonce.
    async fn commit_alone(&self, actor: PendingActor, attempt: &[u8]) -> Result<()> {
        let mut db = self.store.begin().await?;
        let serial = actor.id.serial;
        actor.admitted.record(&mut db, serial, attempt).await?;
        if let Some(nonce) = &actor.package_nonce {
            nonce.spend(&mut db, attempt).await?;
        }

        let row = ActorRow::new(actor.registration, actor.spec_files);
        execute!(db, insert_into(actors::table).values(&row))?;
        db.commit().await?;
        Ok(())
    }
}
