//! The steps of registration and renewal that both generations share.

use actrix_host::Lifecycle;
use actrix_identity::{ActorId, Refusal};
use actrix_store::{Db, Store, execute};
use actrix_time::{Clock, UnixTime};
use diesel::insert_into;

use super::{
    serials::Serials,
    writer::{Extension, Write, Writer},
};
use crate::{
    admission::Admitted,
    failure::Result,
    nonces::Nonce,
    profile_limits::CheckedProfile,
    registrations::{self, ActorRow, AdmittedBy, Registration},
    tables::actors,
};

/// Gives new actors their ids, and stores, finds and extends their registrations.
pub(super) struct Registrar {
    store: Store,
    clock: Clock,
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

impl PendingActor {
    /// The actor `id`, which has been admitted, with the profile that it registers with.
    pub(super) fn new(id: ActorId, admitted: Admitted, profile: CheckedProfile) -> Self {
        let registration = Registration {
            serial: id.serial,
            actor_id: id.to_string(),
            expires_at: UnixTime::EPOCH,
            admitted_by: admitted.admitted_by(),
            renewal_tokens: None,
            profile: profile.encoded,
        };
        Self {
            id,
            registration,
            package_nonce: None,
            spec_files: profile.spec_files,
            admitted,
        }
    }

    /// Stores the actor in the transaction `db`, with its admission and its package's nonce.
    pub(super) async fn insert(self, db: &mut Db, attempt: &[u8]) -> Result<()> {
        self.admitted.record(db, self.id.serial, attempt).await?;
        if let Some(nonce) = &self.package_nonce {
            nonce.spend(db, attempt).await?;
        }

        let row = ActorRow::new(self.registration, self.spec_files);
        execute!(db, insert_into(actors::table).values(&row))?;
        Ok(())
    }
}

impl Registrar {
    /// Starts the task that writes registrations, which runs until the service stops.
    pub(super) fn start(store: Store, clock: Clock, lifecycle: &Lifecycle) -> Self {
        Self {
            serials: Serials::new(store.clone(), clock.clone()),
            writer: Writer::start(store.clone(), lifecycle),
            store,
            clock,
        }
    }

    /// A serial number for a new actor.
    pub(super) async fn next_serial(&self) -> Result<u64> {
        Ok(self.serials.next().await?)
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

    /// Stores an actor in a transaction of its own.
    async fn commit_alone(&self, actor: PendingActor, attempt: &[u8]) -> Result<()> {
        let mut db = self.store.begin().await?;
        actor.insert(&mut db, attempt).await?;
        db.commit().await?;
        Ok(())
    }
}
