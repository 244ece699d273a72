//! Reissue: how a signed actor whose renewal token has expired keeps its id.
//!
//! SDKs from 0.5.6 on ask for a reissue where earlier ones register again, and they accept no other
//! id. The actor must pass all that a registration must, and also show its last renewal token.

use std::sync::Arc;

use actrix_identity::{ActorId, Refusal};
use actrix_proto::{
    actr::register_response::RegisterOk,
    mesh::{ReissueCall, ReissueRequest},
};
use actrix_store::Store;
use actrix_time::{Clock, UnixTime};

use super::{
    lifetimes::Lifetimes,
    registrar::PendingActor,
    renewal::{self, IssuedToken, KnownToken, RenewalToken, TokenKind},
    serials,
    signed_applicant::SignedApplicant,
    signer::Signer,
};
use crate::{
    admission::{Admission, Admitted},
    failure::Result,
    imported,
    nonces::Nonce,
    packages::Packages,
    profile_limits::CheckedProfile,
    registrations::{self, Registration},
};

/// Gives new credentials and a new renewal token to actors that have been away for long.
pub(crate) struct Reissuer {
    pub(super) admission: Arc<Admission>,
    pub(super) packages: Packages,
    pub(super) signer: Arc<Signer>,
    pub(super) store: Store,
    pub(super) clock: Clock,
    pub(super) lifetimes: Lifetimes,
}

/// An actor that has passed the checks of a registration. Its token has not been checked yet.
struct ReturningActor {
    id: ActorId,
    token: RenewalToken,
    admitted: Admitted,
    package_nonce: Option<Nonce>,
    profile: CheckedProfile,
}

impl Reissuer {
    /// Answers `POST /ais/reissue`. Repeating a request gives the same renewal token again.
    pub(crate) async fn reissue(&self, call: ReissueCall) -> Result<RegisterOk> {
        let request = call.request.unwrap_or_default();
        let actor = self.admit(request, &call.realm_secret).await?;

        let mut db = self.store.read().await?;
        let registration = registrations::find(&mut db, actor.id.serial).await?;
        drop(db);

        match registration {
            Some(registration) => self.extend(actor, registration, &call.attempt).await,
            None => self.adopt(actor, &call.attempt).await,
        }
    }

    /// Checks the request as a registration is checked, and that it is for the same actor.
    async fn admit(&self, request: ReissueRequest, presented: &str) -> Result<ReturningActor> {
        let missing = |field| Refusal::invalid(field, "it is missing");
        let wire_id = request.actr_id.ok_or_else(|| missing("actr_id"))?;
        let id = ActorId::try_from(&wire_id).map_err(|error| Refusal::invalid("actr_id", error))?;
        let registration = request
            .registration
            .ok_or_else(|| missing("registration"))?;

        let applicant = SignedApplicant::read(registration)?;
        let admitted = applicant.apply(&self.admission, presented).await?;
        if id.realm != applicant.realm || id.actor_type != applicant.actor_type {
            let problem = "its realm and type are not those of the registration";
            return Err(Refusal::invalid("actr_id", problem).into());
        }

        let package_nonce = self
            .packages
            .check_registration(&applicant.request, &id)
            .await?;
        self.admission.confirm(id.realm, &admitted)?;

        let token = RenewalToken::parse(&request.renewal_token.unwrap_or_default());
        Ok(ReturningActor {
            id,
            token: token.map_err(|_| not_this_actors_token())?,
            admitted,
            package_nonce,
            profile: applicant.profile,
        })
    }

    /// Gives a stored registration a new token. Its ACL and spec stay as they are.
    async fn extend(
        &self,
        actor: ReturningActor,
        mut registration: Registration,
        attempt: &[u8],
    ) -> Result<RegisterOk> {
        let now = self.clock.now();
        let known = renewal::identify(&self.store, &registration, &actor.token).await?;
        let known = known.filter(|known| now <= self.last_use(known, &registration));
        let (Some(known), Some(stored)) = (known, &registration.renewal_tokens) else {
            return Err(not_this_actors_token().into());
        };
        if registration.actor_id != actor.id.to_string() {
            return Err(not_this_actors_token().into());
        }

        let is_repeat = known.kind == TokenKind::Previous
            && !self
                .lifetimes
                .renewal_token_is_ending(registration.expires_at, now);
        let expires_at = if is_repeat {
            registration.expires_at
        } else {
            self.lifetimes
                .successor_expiry(&registration, now.max(known.expires_at))
        };
        let issued = IssuedToken {
            token: actor.token.successor(stored),
            expires_at,
        };
        registration.admitted_by = actor.admitted.admitted_by();
        let granted = self
            .signer
            .sign(&actor.id, &registration, &issued, now)
            .await?;

        let serial = actor.id.serial;
        let mut db = self.store.begin().await?;
        actor.admitted.record(&mut db, serial, attempt).await?;
        if let Some(nonce) = &actor.package_nonce {
            nonce.spend(&mut db, attempt).await?;
        }
        let storing = renewal::store_successor(
            &mut db,
            &registration,
            &actor.token,
            known.expires_at,
            expires_at,
        );
        if !storing.await? {
            return Err(not_this_actors_token().into());
        }
        registrations::set_admitted_by(&mut db, serial, registration.admitted_by).await?;
        db.commit().await?;
        Ok(granted)
    }

    /// The last second at which a token is taken for a reissue.
    ///
    /// One of actrix's gets no time beyond its expiry once the actor has a token from here, or any
    /// that had leaked in the last month could still take the actor's place.
    fn last_use(&self, token: &KnownToken, registration: &Registration) -> UnixTime {
        let tokens = registration.renewal_tokens.as_ref();
        let has_successor = tokens.is_some_and(|tokens| tokens.previous.is_some());
        if token.kind == TokenKind::Imported && has_successor {
            return token.expires_at;
        }
        token.expires_at + self.lifetimes.reissue_window
    }

    /// Registers, under the id that it claims, an actor that actrix registered after the import.
    ///
    /// Such an actor has no other way in. Its token cannot be checked, so the id must be one that
    /// nobody here has held: see [`imported::may_adopt`].
    async fn adopt(&self, actor: ReturningActor, attempt: &[u8]) -> Result<RegisterOk> {
        let now = self.clock.now();
        let serial = actor.id.serial;
        let imported_digest = actor.token.imported_digest();
        let realm = actor.id.realm;

        let mut pending = PendingActor::new(actor.id, actor.admitted, actor.profile);
        pending.package_nonce = actor.package_nonce;
        let issued = self.start_tokens(&mut pending.registration, &actor.token, now);
        let granted = self
            .signer
            .sign(&pending.id, &pending.registration, &issued, now)
            .await?;

        let mut db = self.store.begin().await?;
        // This keeps out a revocation, and a second request for the same id.
        db.exclude_changes().await?;
        let registered_at = serials::issue_time(serial);
        if !imported::may_adopt(&mut db, realm, serial, registered_at, now).await? {
            return Err(not_this_actors_token().into());
        }
        imported::insert_token(&mut db, serial, &imported_digest, now).await?;
        pending.insert(&mut db, attempt).await?;
        db.commit().await?;
        Ok(granted)
    }

    /// Gives a new registration its tokens, as if `presented` had just expired and been succeeded.
    fn start_tokens(
        &self,
        registration: &mut Registration,
        presented: &RenewalToken,
        now: UnixTime,
    ) -> IssuedToken {
        let mut stored = presented.to_stored();
        let successor = presented.successor(&stored);
        stored.current_digest = successor.digest();
        stored.previous = Some(registrations::PreviousToken {
            digest: presented.digest(),
            until: now,
        });

        registration.renewal_tokens = Some(stored);
        registration.expires_at = now + self.lifetimes.renewal_token_ttl();
        IssuedToken {
            token: successor,
            expires_at: registration.expires_at,
        }
    }
}

/// The SDK takes a 403 as final, so the protocol gives this refusal a code of its own.
fn not_this_actors_token() -> Refusal {
    let problem = "renewal_token: it was not issued to this actor, or it expired too long ago";
    Refusal::new(422, problem)
}
