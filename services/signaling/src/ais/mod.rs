//! The client of ais, the identity service, which signaling calls on behalf of actors.
//!
//! Every method fails with the refusal that the actor is to get: either ais's verdict on the
//! request, or a 503 that says which hop has failed.

mod status;

use actrix_identity::{ActorId, Outage, Refusal};
use actrix_proto::{
    actr::{
        RegisterRequest, RegisterResponse, RenewCredentialRequest, RenewCredentialResponse,
        register_response, renew_credential_response,
    },
    mesh::{
        CapabilityRequest, GetIssuerHealthRequest, GetProfileRequest, IssuerHealth, JsonReply,
        ManufacturerKeyRequest, Profile, ProfileReply, RegisterSealedRequest,
        RegisterSignedRequest, RegistryRequest, ReissueCall, ReissueRequest, ResumeRequest,
        SealedGrant, capabilities_client::CapabilitiesClient, issuer_client::IssuerClient,
        profile_reply, registry_client::RegistryClient,
    },
    sealed::{self, register_response::RegisterOk},
};
use actrix_rpc::Channel;
use bytes::Bytes;
use tonic::{Response, Status};

/// What ais has granted an actor of the sealed generation.
pub(crate) struct SealedRegistration {
    /// The actor's id and credential, as the actor is to get them.
    pub granted: RegisterOk,
    /// The ACL and the spec that ais has stored for the actor.
    pub profile: Profile,
}

/// The operations of ais that take a body which signaling does not read, and answer with JSON.
#[derive(Clone, Copy)]
pub(crate) enum JsonOperation {
    /// A manufacturer asks for the nonce with which it publishes a package.
    CreateNonce,
    PublishPackage,
    /// The holder of a capability chain asks for a ticket with which an actor can register.
    CreateTicket,
    /// Someone publishes the revocation of a capability token.
    PublishRevocation,
}

/// Calls ais over the gRPC hop.
pub(crate) struct AisClient {
    channel: Channel,
}

impl AisClient {
    pub(crate) fn new(channel: Channel) -> Self {
        Self { channel }
    }

    /// Registers a sealed actor. `request` is its encoded `RegisterRequest`.
    pub(crate) async fn register_sealed(
        &self,
        request: &[u8],
        realm_secret: &str,
    ) -> Result<SealedRegistration, Refusal> {
        let call = RegisterSealedRequest {
            request: request.into(),
            realm_secret: realm_secret.into(),
            attempt: new_attempt_id(),
        };
        let outcome = self.issuer().register_sealed(call).await;
        read_sealed_grant(self.reply_of(outcome)?)
    }

    /// Exchanges a sealed actor's credential for a new one.
    pub(crate) async fn renew_sealed(
        &self,
        credential: sealed::AIdCredential,
    ) -> Result<RegisterOk, Refusal> {
        let outcome = self.issuer().renew_sealed(credential).await;
        let registration = read_sealed_grant(self.reply_of(outcome)?)?;
        Ok(registration.granted)
    }

    /// Registers a signed actor, and returns the response that it is to get.
    pub(crate) async fn register_signed(
        &self,
        request: RegisterRequest,
        realm_secret: &str,
    ) -> Result<RegisterResponse, Refusal> {
        let call = RegisterSignedRequest {
            request: Some(request),
            realm_secret: realm_secret.into(),
            attempt: new_attempt_id(),
        };
        let outcome = self.issuer().register_signed(call).await;

        read_registration(self.reply_of(outcome)?)
    }

    /// Has a signed actor's credentials reissued, and returns the response that it is to get.
    pub(crate) async fn reissue(
        &self,
        request: ReissueRequest,
        realm_secret: &str,
    ) -> Result<RegisterResponse, Refusal> {
        let call = ReissueCall {
            request: Some(request),
            realm_secret: realm_secret.into(),
            attempt: new_attempt_id(),
        };
        let outcome = self.issuer().reissue(call).await;
        read_registration(self.reply_of(outcome)?)
    }

    /// How an ais replica stands with its database and with ks, or `None` if none answers.
    pub(crate) async fn health(&self) -> Option<IssuerHealth> {
        let outcome = self.issuer().get_health(GetIssuerHealthRequest {}).await;
        outcome.ok().map(Response::into_inner)
    }

    /// Renews a signed actor's credential, and returns the response that it is to get.
    pub(crate) async fn renew_signed(
        &self,
        request: RenewCredentialRequest,
    ) -> Result<RenewCredentialResponse, Refusal> {
        let outcome = self.issuer().renew_signed(request).await;

        let response = self.reply_of(outcome)?;
        if let Some(renew_credential_response::Result::Error(error)) = response.result {
            return Err(error.into());
        }
        Ok(response)
    }

    /// Asks whether an actor that has registered before may connect, and returns its profile.
    pub(crate) async fn resume(
        &self,
        actor: &ActorId,
        realm_secret: &str,
    ) -> Result<Profile, Refusal> {
        let call = ResumeRequest {
            actor_id: actor.to_string(),
            realm_secret: realm_secret.into(),
        };
        let outcome = self.issuer().resume(call).await;
        read_profile(self.reply_of(outcome)?)
    }

    /// An actor's profile, including the `.proto` files of its spec.
    pub(crate) async fn whole_profile(&self, actor: &ActorId) -> Result<Profile, Refusal> {
        let call = GetProfileRequest {
            actor_id: actor.to_string(),
        };
        let outcome = self.issuer().get_profile(call).await;
        read_profile(self.reply_of(outcome)?)
    }

    /// Hands an HTTP request's body to ais. The reply has ais's verdict, as a status and JSON.
    pub(crate) async fn call_json(
        &self,
        operation: JsonOperation,
        body: Bytes,
    ) -> Result<JsonReply, Refusal> {
        let registry_request = |body: Bytes| RegistryRequest { json: body.into() };
        let capability_request = |body: Bytes| CapabilityRequest {
            body: body.into(),
            attempt: new_attempt_id(),
        };

        let outcome = match operation {
            JsonOperation::CreateNonce => {
                let call = registry_request(body);
                self.registry().create_nonce(call).await
            }
            JsonOperation::PublishPackage => {
                let call = registry_request(body);
                self.registry().publish(call).await
            }
            JsonOperation::CreateTicket => {
                let call = capability_request(body);
                self.capabilities().create_ticket(call).await
            }
            JsonOperation::PublishRevocation => {
                let call = capability_request(body);
                self.capabilities().publish_revocation(call).await
            }
        };
        self.reply_of(outcome)
    }

    /// Fetches the key with which a manufacturer's packages are verified, as a status and JSON.
    pub(crate) async fn manufacturer_key(
        &self,
        request: ManufacturerKeyRequest,
    ) -> Result<JsonReply, Refusal> {
        let outcome = self.registry().get_manufacturer_key(request).await;
        self.reply_of(outcome)
    }

    fn issuer(&self) -> IssuerClient<Channel> {
        IssuerClient::new(self.channel.clone())
    }

    fn registry(&self) -> RegistryClient<Channel> {
        RegistryClient::new(self.channel.clone())
    }

    fn capabilities(&self) -> CapabilitiesClient<Channel> {
        CapabilitiesClient::new(self.channel.clone())
    }

    /// Unwraps the reply to a call. If the call has failed, the actor learns only which hop failed.
    /// The status's message names addresses inside the cluster, so it goes only to the debug log.
    /// A lasting failure is logged once, as a fault of the hop or of what ais depends on.
    fn reply_of<T>(&self, outcome: Result<Response<T>, Status>) -> Result<T, Refusal> {
        let failure = match outcome {
            Ok(response) => return Ok(response.into_inner()),
            Err(failure) => failure,
        };

        tracing::debug!(
            code = ?failure.code(),
            cause = failure.message(),
            "a call to ais failed"
        );
        Err(status::outage_of(&failure).into())
    }
}

/// A random id, by which ais tells the retries of one request from a second request.
fn new_attempt_id() -> Vec<u8> {
    rand::random::<[u8; 16]>().into()
}

fn read_registration(response: RegisterResponse) -> Result<RegisterResponse, Refusal> {
    if let Some(register_response::Result::Error(error)) = response.result {
        return Err(error.into());
    }
    Ok(response)
}

fn read_sealed_grant(grant: SealedGrant) -> Result<SealedRegistration, Refusal> {
    match grant.response.and_then(|response| response.result) {
        Some(sealed::register_response::Result::Success(granted)) => Ok(SealedRegistration {
            granted,
            profile: grant.profile.unwrap_or_default(),
        }),
        Some(sealed::register_response::Result::Error(error)) => Err(error.into()),
        None => Err(Outage::AisEmptyAnswer.into()),
    }
}

fn read_profile(reply: ProfileReply) -> Result<Profile, Refusal> {
    match reply.result {
        Some(profile_reply::Result::Profile(profile)) => Ok(profile),
        Some(profile_reply::Result::Error(error)) => Err(error.into()),
        None => Err(Outage::AisEmptyAnswer.into()),
    }
}
