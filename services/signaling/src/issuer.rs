//! Calls to ais on an actor's behalf.

use std::sync::LazyLock;

use actrix_host::{Clock, Limiter, Rate};
use actrix_identity::{ActorId, Refusal};
use actrix_proto::{
    actr::{
        RegisterRequest, RegisterResponse, RenewCredentialRequest, RenewCredentialResponse,
        register_response, renew_credential_response,
    },
    mesh::{
        GetProfileRequest, Profile, ProfileReply, RegisterSealedRequest, RegisterSignedRequest,
        ResumeRequest, SealedGrant, issuer_client::IssuerClient, profile_reply,
    },
    sealed::{self, register_response::RegisterOk},
};
use actrix_rpc::Channel;
use tonic::{Code, Response, Status};

use crate::{Hub, metrics::count_refusal};

/// The actor learns which hop failed; the cause, which names addresses inside the cluster, goes to the log.
pub(crate) fn answer<T>(reply: Result<Response<T>, Status>) -> Result<T, Refusal> {
    static WARNINGS: LazyLock<Limiter> = LazyLock::new(|| {
        Limiter::new(
            Rate {
                per_second: 1,
                burst: 5,
            },
            &Clock::system(),
        )
    });
    reply.map(Response::into_inner).map_err(|status| {
        if WARNINGS.take(1) {
            tracing::warn!(code = ?status.code(), cause = status.message(), "a call to ais failed");
        }
        // ais has worded this one for the actor.
        if status.message().starts_with("Service unavailable") {
            return Refusal::new(503, status.message().to_owned());
        }
        Refusal::unavailable(match status.code() {
            Code::ResourceExhausted => "ais is overloaded",
            Code::Unauthenticated | Code::PermissionDenied => {
                "ais does not accept signaling's hop key"
            }
            _ if status.message().contains("database") => "ais cannot reach its database",
            _ => "signaling cannot reach ais",
        })
    })
}

/// Tells the retries of one request from a second request.
pub(crate) fn attempt() -> Vec<u8> {
    rand::random::<[u8; 16]>().into()
}

fn empty() -> Refusal {
    Refusal::unavailable("ais gave an empty answer")
}

fn sealed_grant(grant: SealedGrant) -> Result<(RegisterOk, Profile), Refusal> {
    match grant
        .response
        .and_then(|response| response.result)
        .ok_or_else(empty)?
    {
        sealed::register_response::Result::Success(granted) => {
            Ok((granted, grant.profile.unwrap_or_default()))
        }
        sealed::register_response::Result::Error(error) => Err(error.into()),
    }
}

fn profile(reply: ProfileReply) -> Result<Profile, Refusal> {
    match reply.result.ok_or_else(empty)? {
        profile_reply::Result::Profile(profile) => Ok(profile),
        profile_reply::Result::Error(error) => Err(error.into()),
    }
}

/// A `RegisterResponse`; the two generations write a refusal alike.
pub(crate) fn registration_refused(refusal: Refusal) -> RegisterResponse {
    count_refusal(&refusal);
    RegisterResponse {
        result: Some(register_response::Result::Error(refusal.into())),
    }
}

pub(crate) fn renewal_refused(refusal: Refusal) -> RenewCredentialResponse {
    count_refusal(&refusal);
    RenewCredentialResponse {
        result: Some(renew_credential_response::Result::Error(refusal.into())),
    }
}

pub(crate) fn sealed_response(granted: RegisterOk) -> sealed::RegisterResponse {
    sealed::RegisterResponse {
        result: Some(sealed::register_response::Result::Success(granted)),
    }
}

impl Hub {
    fn issuer(&self) -> IssuerClient<Channel> {
        IssuerClient::new(self.ais.clone())
    }

    pub(crate) async fn register_sealed(
        &self,
        request: &[u8],
        secret: &str,
    ) -> Result<(RegisterOk, Profile), Refusal> {
        let call = RegisterSealedRequest {
            request: request.into(),
            realm_secret: secret.into(),
            attempt: attempt(),
        };
        sealed_grant(answer(self.issuer().register_sealed(call).await)?)
    }

    pub(crate) async fn renew_sealed(
        &self,
        credential: sealed::AIdCredential,
    ) -> Result<RegisterOk, Refusal> {
        Ok(sealed_grant(answer(self.issuer().renew_sealed(credential).await)?)?.0)
    }

    pub(crate) async fn register_signed(
        &self,
        request: RegisterRequest,
        secret: &str,
    ) -> RegisterResponse {
        let call = RegisterSignedRequest {
            request: Some(request),
            realm_secret: secret.into(),
            attempt: attempt(),
        };
        let register = async {
            match answer(self.issuer().register_signed(call).await)? {
                RegisterResponse {
                    result: Some(register_response::Result::Error(error)),
                } => Err(error.into()),
                granted => Ok(granted),
            }
        };
        register.await.unwrap_or_else(registration_refused)
    }

    pub(crate) async fn renew_signed(
        &self,
        request: RenewCredentialRequest,
    ) -> RenewCredentialResponse {
        let renew = async {
            match answer(self.issuer().renew_signed(request).await)? {
                RenewCredentialResponse {
                    result: Some(renew_credential_response::Result::Error(error)),
                } => Err(error.into()),
                granted => Ok(granted),
            }
        };
        renew.await.unwrap_or_else(renewal_refused)
    }

    pub(crate) async fn resume(&self, actor: &ActorId, secret: &str) -> Result<Profile, Refusal> {
        profile(answer(
            self.issuer()
                .resume(ResumeRequest {
                    actor_id: actor.to_string(),
                    realm_secret: secret.into(),
                })
                .await,
        )?)
    }

    pub(crate) async fn whole_profile(&self, actor: &ActorId) -> Result<Profile, Refusal> {
        profile(answer(
            self.issuer()
                .get_profile(GetProfileRequest {
                    actor_id: actor.to_string(),
                })
                .await,
        )?)
    }
}
