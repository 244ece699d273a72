//! `actrix.v1.Issuer`.

use actrix_identity::{Generation, Refusal};
use actrix_proto::{
    actr::{
        RegisterResponse, RenewCredentialRequest, RenewCredentialResponse, register_response,
        renew_credential_response,
    },
    mesh::{
        GetProfileRequest, Profile, ProfileReply, RegisterSealedRequest, RegisterSignedRequest,
        ResumeRequest, SealedGrant, StandingUpdate, WatchStandingRequest, issuer_server::Issuer,
        profile_reply,
    },
    sealed,
};
use futures_util::{StreamExt, stream::BoxStream};
use tonic::{Request, Response, Status};

use crate::{Ais, failure::verdict, issuing::count};

type Reply<T> = Result<Response<T>, Status>;

/// The `result` of a reply, whose generated enums all have an `Error` beside their success.
macro_rules! result {
    ($module:path, $success:ident, $verdict:expr) => {{
        use $module as oneof;
        Some($verdict.map_or_else(
            |refusal: Refusal| oneof::Result::Error(refusal.into()),
            oneof::Result::$success,
        ))
    }};
}

fn sealed_grant(
    verdict: Result<sealed::register_response::RegisterOk, Refusal>,
    profile: Option<Profile>,
) -> Reply<SealedGrant> {
    let response = sealed::RegisterResponse {
        result: result!(sealed::register_response, Success, verdict),
    };
    Ok(SealedGrant {
        response: Some(response),
        profile,
    }
    .into())
}

#[tonic::async_trait]
impl Issuer for Ais {
    type WatchStandingStream = BoxStream<'static, Result<StandingUpdate, Status>>;

    async fn register_sealed(&self, request: Request<RegisterSealedRequest>) -> Reply<SealedGrant> {
        match verdict(count(
            Generation::Sealed,
            "register",
            self.register_sealed(request.into_inner()).await,
        ))? {
            Ok((granted, profile)) => sealed_grant(Ok(granted), Some(profile)),
            Err(refusal) => sealed_grant(Err(refusal), None),
        }
    }

    async fn renew_sealed(&self, request: Request<sealed::AIdCredential>) -> Reply<SealedGrant> {
        sealed_grant(
            verdict(count(
                Generation::Sealed,
                "renew",
                self.renew_sealed(request.into_inner()).await,
            ))?,
            None,
        )
    }

    async fn register_signed(
        &self,
        request: Request<RegisterSignedRequest>,
    ) -> Reply<RegisterResponse> {
        let verdict = verdict(count(
            Generation::Signed,
            "register",
            self.register_signed(request.into_inner()).await,
        ))?;
        Ok(RegisterResponse {
            result: result!(register_response, Success, verdict),
        }
        .into())
    }

    async fn renew_signed(
        &self,
        request: Request<RenewCredentialRequest>,
    ) -> Reply<RenewCredentialResponse> {
        let verdict = verdict(count(
            Generation::Signed,
            "renew",
            self.renew_signed(request.into_inner()).await,
        ))?;
        Ok(RenewCredentialResponse {
            result: result!(renew_credential_response, Success, verdict),
        }
        .into())
    }

    async fn resume(&self, request: Request<ResumeRequest>) -> Reply<ProfileReply> {
        let ResumeRequest {
            actor_id,
            realm_secret,
        } = request.get_ref();
        Ok(ProfileReply {
            result: result!(
                profile_reply,
                Profile,
                verdict(self.resume(actor_id, realm_secret).await)?
            ),
        }
        .into())
    }

    async fn get_profile(&self, request: Request<GetProfileRequest>) -> Reply<ProfileReply> {
        let verdict = verdict(self.whole_profile(&request.get_ref().actor_id).await)?;
        Ok(ProfileReply {
            result: result!(profile_reply, Profile, verdict),
        }
        .into())
    }

    async fn watch_standing(
        &self,
        _: Request<WatchStandingRequest>,
    ) -> Reply<Self::WatchStandingStream> {
        let updates = self
            .realms
            .watch()
            .ok_or_else(|| Status::unavailable("the database is unavailable"))?;
        let credential_ttl = Some(self.config.credential_ttl);
        let updates = updates.map(move |update| StandingUpdate {
            credential_ttl,
            ..update
        });
        Ok(Response::new(
            updates.map(Ok).take_until(self.lifecycle.closing()).boxed(),
        ))
    }
}
