//! The gRPC service `actrix.v1.Issuer`, through which signaling registers actors and renews their
//! credentials, and through which signaling and turn follow the realms and revocations.

use std::time::Duration;

use actrix_host::{Dependency, Lifecycle};
use actrix_identity::{Generation, Outage};
use actrix_proto::{
    actr::{
        RegisterResponse, RenewCredentialRequest, RenewCredentialResponse, register_response,
        renew_credential_response,
    },
    mesh::{
        GetIssuerHealthRequest, GetProfileRequest, IssuerHealth, Profile, ProfileReply,
        RegisterSealedRequest, RegisterSignedRequest, ReissueCall, ResumeRequest, SealedGrant,
        StandingUpdate, WatchStandingRequest, issuer_server::Issuer, profile_reply,
    },
    sealed::{self, register_response::Result as SealedResult},
};
use actrix_rpc::{Cause, Party};
use futures_util::{StreamExt, stream::BoxStream};
use tonic::{Request, Response, Status};

use super::reply::{Decision, Reply};
use crate::{
    failure::Failure,
    issuing::{
        Issuing,
        metrics::{Flow, count_request},
    },
    realms::RealmCache,
};

/// Serves credentials and profiles, and the stream of realms and revocations.
pub(crate) struct IssuerService {
    pub issuing: Issuing,
    pub realms: RealmCache,
    /// This is sent in the stream, because turn works out from it when a credential was issued.
    pub credential_ttl: Duration,
    /// The streams end when this life cycle closes its listeners.
    pub lifecycle: Lifecycle,
}

#[tonic::async_trait]
impl Issuer for IssuerService {
    type WatchStandingStream = BoxStream<'static, Result<StandingUpdate, Status>>;

    async fn register_sealed(&self, request: Request<RegisterSealedRequest>) -> Reply<SealedGrant> {
        let outcome = self.issuing.sealed.register(request.into_inner()).await;
        count_request(Generation::Sealed, Flow::Register, &outcome);

        let grant = match Decision::of(outcome)? {
            Decision::Granted(registration) => {
                let result = SealedResult::Success(registration.granted);
                sealed_grant(result, Some(registration.profile))
            }
            Decision::Refused(refusal) => sealed_grant(SealedResult::Error(refusal.into()), None),
        };
        Ok(Response::new(grant))
    }

    async fn renew_sealed(&self, request: Request<sealed::AIdCredential>) -> Reply<SealedGrant> {
        let outcome = self.issuing.sealed.renew(request.into_inner()).await;
        count_request(Generation::Sealed, Flow::Renew, &outcome);

        let result = match Decision::of(outcome)? {
            Decision::Granted(granted) => SealedResult::Success(granted),
            Decision::Refused(refusal) => SealedResult::Error(refusal.into()),
        };
        Ok(Response::new(sealed_grant(result, None)))
    }

    async fn register_signed(
        &self,
        request: Request<RegisterSignedRequest>,
    ) -> Reply<RegisterResponse> {
        let outcome = self.issuing.signed.register(request.into_inner()).await;
        count_request(Generation::Signed, Flow::Register, &outcome);

        reply_with_registration(outcome)
    }

    async fn reissue(&self, request: Request<ReissueCall>) -> Reply<RegisterResponse> {
        let outcome = self.issuing.reissuer.reissue(request.into_inner()).await;
        count_request(Generation::Signed, Flow::Reissue, &outcome);
        reply_with_registration(outcome)
    }

    async fn get_health(&self, _request: Request<GetIssuerHealthRequest>) -> Reply<IssuerHealth> {
        let dependencies = self.lifecycle.health().snapshot();
        let works = |wanted: Dependency| {
            let mut faulty = dependencies.iter().filter(|health| health.fault.is_some());
            !faulty.any(|health| health.dependency == wanted)
        };
        Ok(Response::new(IssuerHealth {
            database_works: works(Dependency::Database),
            ks_works: works(Dependency::Hop(Party::Ks.name())),
        }))
    }

    async fn renew_signed(
        &self,
        request: Request<RenewCredentialRequest>,
    ) -> Reply<RenewCredentialResponse> {
        let outcome = self.issuing.signed.renew(request.into_inner()).await;
        count_request(Generation::Signed, Flow::Renew, &outcome);

        let result = match Decision::of(outcome)? {
            Decision::Granted(granted) => renew_credential_response::Result::Success(granted),
            Decision::Refused(refusal) => renew_credential_response::Result::Error(refusal.into()),
        };
        Ok(Response::new(RenewCredentialResponse {
            result: Some(result),
        }))
    }

    async fn resume(&self, request: Request<ResumeRequest>) -> Reply<ProfileReply> {
        let ResumeRequest {
            actor_id,
            realm_secret,
        } = request.get_ref();
        reply_with_profile(self.issuing.profiles.resume(actor_id, realm_secret).await)
    }

    async fn get_profile(&self, request: Request<GetProfileRequest>) -> Reply<ProfileReply> {
        let actor_id = &request.get_ref().actor_id;
        reply_with_profile(self.issuing.profiles.with_spec_files(actor_id).await)
    }

    async fn watch_standing(
        &self,
        _request: Request<WatchStandingRequest>,
    ) -> Reply<Self::WatchStandingStream> {
        let Some(updates) = self.realms.watch() else {
            let cause = Cause::Outage(Outage::DatabaseUnavailable);
            return Err(cause.into_status("the database is unavailable"));
        };

        let credential_ttl = Some(self.credential_ttl.as_secs());
        let updates = updates.map(move |update| StandingUpdate {
            credential_ttl,
            ..update
        });
        let stream = updates.map(Ok).take_until(self.lifecycle.closing());
        Ok(Response::new(stream.boxed()))
    }
}

/// The reply to a sealed actor's request. Only a successful registration has a `profile`.
fn sealed_grant(result: SealedResult, profile: Option<Profile>) -> SealedGrant {
    let response = sealed::RegisterResponse {
        result: Some(result),
    };
    SealedGrant {
        response: Some(response),
        profile,
    }
}

/// The reply that holds either a signed actor's credentials or the refusal to give them.
fn reply_with_registration(
    outcome: Result<register_response::RegisterOk, Failure>,
) -> Reply<RegisterResponse> {
    let result = match Decision::of(outcome)? {
        Decision::Granted(granted) => register_response::Result::Success(granted),
        Decision::Refused(refusal) => register_response::Result::Error(refusal.into()),
    };
    Ok(Response::new(RegisterResponse {
        result: Some(result),
    }))
}

/// The reply that holds either a profile or the refusal to give it.
fn reply_with_profile(outcome: Result<Profile, Failure>) -> Reply<ProfileReply> {
    let result = match Decision::of(outcome)? {
        Decision::Granted(profile) => profile_reply::Result::Profile(profile),
        Decision::Refused(refusal) => profile_reply::Result::Error(refusal.into()),
    };
    Ok(Response::new(ProfileReply {
        result: Some(result),
    }))
}
