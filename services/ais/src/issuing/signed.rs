//! Registration and renewal for the signed generation of the SDK.

use std::sync::Arc;

use actrix_identity::{ActorId, Refusal};
use actrix_proto::{
    actr::{RenewCredentialRequest, register_response::RegisterOk},
    mesh::RegisterSignedRequest,
};
use actrix_store::Store;
use actrix_time::{Clock, UnixTime};

use super::{
    lifetimes::Lifetimes,
    registrar::{PendingActor, Registrar},
    renewal::{self, IssuedToken, RenewalToken, TokenKind},
    signed_applicant::SignedApplicant,
    signer::Signer,
};
use crate::{
    admission::Admission, failure::Result, packages::Packages, registrations::Registration,
};

/// Registers signed actors, and renews their credentials.
pub(crate) struct SignedIssuer {
    pub(super) registrar: Arc<Registrar>,
    pub(super) admission: Arc<Admission>,
    pub(super) packages: Packages,
    pub(super) signer: Arc<Signer>,
    pub(super) store: Store,
    pub(super) clock: Clock,
    pub(super) lifetimes: Lifetimes,
}

impl SignedIssuer {
    /// Admits a new actor, checks its package, stores it, and gives it an id and credentials.
    pub(crate) async fn register(&self, call: RegisterSignedRequest) -> Result<RegisterOk> {
        let applicant = SignedApplicant::read(call.request.unwrap_or_default())?;
        let admitted = applicant.apply(&self.admission, &call.realm_secret).await?;

        let id = ActorId {
            realm: applicant.realm,
            serial: self.registrar.next_serial().await?,
            actor_type: applicant.actor_type,
        };
        let package_nonce = self
            .packages
            .check_registration(&applicant.request, &id)
            .await?;
        self.admission.confirm(id.realm, &admitted)?;

        let now = self.clock.now();
        let issued = IssuedToken {
            token: RenewalToken::random(),
            expires_at: now + self.lifetimes.renewal_token_ttl(),
        };
        let mut actor = PendingActor::new(id, admitted, applicant.profile);
        actor.package_nonce = package_nonce;
        actor.registration.renewal_tokens = Some(issued.token.to_stored());
        actor.registration.expires_at = issued.expires_at;

        let granted = self
            .signer
            .sign(&actor.id, &actor.registration, &issued, now)
            .await?;
        self.registrar.commit(actor, &call.attempt).await?;
        Ok(granted)
    }

    /// Issues new credentials for a renewal token, and replaces the token if it is near its end.
    pub(crate) async fn renew(&self, request: RenewCredentialRequest) -> Result<RegisterOk> {
        let actor = ActorId::try_from(&request.actr_id)
            .map_err(|error| Refusal::invalid("actr_id", error))?;
        let presented = RenewalToken::parse(&request.renewal_token)?;

        let registration = self.registrar.find_valid(&actor).await?;
        let stored = registration.renewal_tokens.as_ref();
        let successor = presented.successor(stored.ok_or_else(unknown_token)?);

        let now = self.clock.now();
        let known = renewal::identify(&self.store, &registration, &presented).await?;
        let known = known.filter(|known| now <= known.expires_at);
        let known = known.ok_or_else(unknown_token)?;
        self.admission.check_standing(&actor, now).await?;

        let issued = if known.kind == TokenKind::Previous {
            // The actor missed the reply that gave it the successor, and is given it again.
            IssuedToken {
                token: successor,
                expires_at: registration.expires_at,
            }
        } else if self
            .lifetimes
            .renewal_token_is_ending(known.expires_at, now)
        {
            let replacing = self.replace_token(&registration, &presented, known.expires_at);
            IssuedToken {
                token: successor,
                expires_at: replacing.await?,
            }
        } else {
            IssuedToken {
                token: presented,
                expires_at: known.expires_at,
            }
        };
        self.signer.sign(&actor, &registration, &issued, now).await
    }

    /// Gives the registration the successor of a token that lasts until `old_expiry`, and returns
    /// the successor's expiry.
    async fn replace_token(
        &self,
        registration: &Registration,
        token: &RenewalToken,
        old_expiry: UnixTime,
    ) -> Result<UnixTime> {
        let expires_at = self.lifetimes.successor_expiry(registration, old_expiry);

        let mut db = self.store.begin().await?;
        if !renewal::store_successor(&mut db, registration, token, old_expiry, expires_at).await? {
            return Err(unknown_token().into());
        }
        db.commit().await?;
        Ok(expires_at)
    }
}

/// The refusal of a renewal token that the actor's registration does not accept.
fn unknown_token() -> Refusal {
    Refusal::unauthenticated("the renewal token is unknown, expired or another actor's")
}
