//! Admission: the one place that decides whether an actor may enter a realm.
//!
//! An actor presents one string, in the field that the SDKs call the realm secret. It is admitted
//! if the realm is open, or if the string is one of these kinds of evidence:
//!
//! - the realm's secret;
//! - a proof, which shows that the actor holds a capability chain from a root of the realm;
//! - a ticket, which ais gave out in exchange for a proof.
//!
//! A realm may instead admit every actor that registers with a manufacturer's package.
//!
//! [`Admission::admit`] decides, and returns an [`Admitted`] that the caller records in the same
//! transaction as the registration.

mod admitted;
mod chain;
mod evidence;
mod proof;
mod revocation;
mod secret;
#[cfg(test)]
mod tests;
mod tickets;
mod trust;

use actrix_host::{KeyedLimiter, Rate};
use actrix_identity::{ActorId, ActorType, Generation, RealmId, Refusal};
use actrix_proto::mesh::realm::Admission as AdmissionMode;
use actrix_store::Store;
use actrix_time::{Clock, UnixTime};

pub(crate) use self::{
    admitted::Admitted,
    revocation::RevocationReply,
    tickets::TicketReply,
    trust::{TrustId, revoke_actors_relying_on},
};
use self::{
    chain::capability_refusal, evidence::Evidence, revocation::RevocationRequest,
    tickets::TicketRequest,
};
use crate::{
    failure::{Failure, Result},
    realms::RealmCache,
    registrations::AdmittedBy,
};

/// Decides who enters a realm and how often, gives out tickets, and takes revocations of tokens.
pub(crate) struct Admission {
    store: Store,
    clock: Clock,
    realms: RealmCache,
    /// Limits the registrations and tickets of each realm, counted together.
    rate_limiter: KeyedLimiter<RealmId>,
}

impl Admission {
    /// `rate` limits the registrations in each realm on this replica.
    pub(crate) fn new(store: Store, clock: Clock, realms: RealmCache, rate: Rate) -> Self {
        let rate_limiter = KeyedLimiter::new(rate, &clock);
        Self {
            store,
            clock,
            realms,
            rate_limiter,
        }
    }

    /// Decides whether a new actor of this type may register, given the string that it presented.
    pub(crate) async fn admit(
        &self,
        realm: RealmId,
        actor_type: &ActorType,
        presented: &str,
    ) -> Result<Admitted> {
        // The secret is tried first, because an operator may choose one of any form.
        let admitted = match self.check_secret(realm, presented).await {
            Ok(()) => Admitted::ByRealm,
            Err(Failure::Refused(refusal)) => {
                // The box keeps this rarer step out of the size of every registration's future.
                let by_evidence =
                    Box::pin(self.check_evidence(realm, actor_type, presented.trim()));
                by_evidence.await?.ok_or(refusal)?
            }
            Err(failure) => return Err(failure),
        };

        self.charge_rate_limit(realm)?;
        Ok(admitted)
    }

    /// Decides as [`Self::admit`] does, for an actor that says that it has a package.
    pub(crate) async fn admit_package(
        &self,
        realm: RealmId,
        actor_type: &ActorType,
        presented: &str,
    ) -> Result<Admitted> {
        if self.admits_packages(realm) {
            return Ok(Admitted::AsPackage);
        }

        // A refusal has refreshed the view, which may show a realm that was made a moment ago.
        match self.admit(realm, actor_type, presented).await {
            Err(Failure::Refused(_)) if self.admits_packages(realm) => Ok(Admitted::AsPackage),
            outcome => outcome,
        }
    }

    /// Completes an admission, once the actor's package has been checked.
    pub(crate) fn confirm(&self, realm: RealmId, admitted: &Admitted) -> Result<(), Refusal> {
        match admitted {
            Admitted::AsPackage => self.charge_rate_limit(realm),
            Admitted::ByRealm | Admitted::ByChain { .. } => Ok(()),
        }
    }

    fn admits_packages(&self, realm: RealmId) -> bool {
        let view = self.realms.view();
        let settings = view.standing().realm(realm, self.clock.now());
        settings.is_ok_and(|settings| settings.admission() == AdmissionMode::Package)
    }

    /// Decides whether a registered actor, whose credential has been verified, may connect.
    ///
    /// A sealed credential travels in the clear in TURN user names, so it is not enough alone. Its
    /// bearer must also present the evidence that admitted it, or the realm's secret.
    pub(crate) async fn readmit(
        &self,
        actor: &ActorId,
        admitted_by: &AdmittedBy,
        presented: &str,
    ) -> Result<()> {
        let is_signed = actor.generation() == Generation::Signed;
        if is_signed || evidence::is_original(admitted_by, presented.trim()) {
            return Ok(());
        }
        self.check_secret(actor.realm, presented).await
    }

    /// Checks that a registered actor has not been revoked, and that its realm is still usable.
    pub(crate) async fn check_standing(&self, actor: &ActorId, now: UnixTime) -> Result<()> {
        self.realms
            .check(|view| view.standing().check(actor, now))
            .await
    }

    /// Exchanges the proof in `body` for a ticket.
    ///
    /// `attempt` is the same in each retry of one request, which may therefore repeat the proof.
    pub(crate) async fn create_ticket(&self, body: &[u8], attempt: &[u8]) -> Result<TicketReply> {
        let TicketRequest { realm, proof } = TicketRequest::parse(body)?;
        let capability = &proof.behaviour;

        self.realms.refresh().await?;
        let view = self.realms.view();
        let chain = proof::verify(&view, realm, &proof, capability, self.clock.unix_nanos())?;
        self.charge_rate_limit(realm)?;

        tickets::issue(&self.store, &chain, capability, attempt, self.clock.now()).await
    }

    /// Stores the revocation of a token, and revokes every actor that the token admitted.
    ///
    /// `body` is a token list: the revocation and, unless a root made it, the token it revokes.
    pub(crate) async fn publish_revocation(&self, body: &[u8]) -> Result<RevocationReply> {
        let now_nanos = self.clock.unix_nanos();
        let request = RevocationRequest::parse(body, now_nanos)?;

        self.realms.refresh().await?;
        let revoked = request.authorise(&self.realms.view(), now_nanos)?;
        revoked.publish(&self.store).await
    }

    /// Checks that the realm is usable, and that it is open or `presented` is its secret.
    async fn check_secret(&self, realm: RealmId, presented: &str) -> Result<()> {
        self.realms
            .check(|view| secret::check(view, realm, presented, self.clock.now()))
            .await
    }

    /// Checks evidence other than the realm's secret. `None` means that `presented` is of no known
    /// kind, so the refusal of it as a secret stands.
    async fn check_evidence(
        &self,
        realm: RealmId,
        actor_type: &ActorType,
        presented: &str,
    ) -> Result<Option<Admitted>> {
        let wanted = chain::capability_to_register(realm, actor_type)?;
        let view = self.realms.view();
        let Some(evidence) = Evidence::parse(presented).map_err(capability_refusal)? else {
            return Ok(None);
        };

        let chain = match evidence {
            Evidence::Proof(proof) => {
                proof::verify(&view, realm, &proof, &wanted, self.clock.unix_nanos())?
            }
            Evidence::Ticket(ticket) => {
                let mut db = self.store.read().await?;
                tickets::redeem(&mut db, &view, realm, ticket, &wanted, self.clock.now()).await?
            }
        };
        Ok(Some(Admitted::ByChain {
            chain,
            evidence_digest: evidence::digest(presented),
        }))
    }

    /// Counts one request against the realm's rate.
    ///
    /// Only a request with valid evidence is counted, or a stranger could use up the allowance.
    fn charge_rate_limit(&self, realm: RealmId) -> Result<(), Refusal> {
        if self.rate_limiter.allows(realm) {
            return Ok(());
        }
        Err(Refusal::too_many(format!(
            "realm {realm} is over its rate of registrations"
        )))
    }
}
