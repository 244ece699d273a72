//! What a signed actor says of itself when it asks to register, or for a reissue.

use actrix_identity::{Acl, ActorType, RealmId, Refusal};
use actrix_proto::{
    actr::{RegisterAuthMode, RegisterRequest},
    mesh::Profile,
};

use crate::{
    admission::{Admission, Admitted},
    failure::Result,
    profile_limits::CheckedProfile,
};

/// A signed actor's request, whose form has been checked.
pub(super) struct SignedApplicant {
    pub realm: RealmId,
    pub actor_type: ActorType,
    pub profile: CheckedProfile,
    /// The rest of the request, which describes the actor's package.
    pub request: RegisterRequest,
}

impl SignedApplicant {
    pub(super) fn read(mut request: RegisterRequest) -> Result<Self, Refusal> {
        let realm = RealmId(request.realm.realm_id);
        let actor_type = ActorType::try_from(&request.actr_type)
            .map_err(|error| Refusal::invalid("actr_type", error))?;
        let mut profile = take_profile(&mut request, realm)?;

        Ok(Self {
            realm,
            actor_type,
            profile: CheckedProfile::take_from(&mut profile)?,
            request,
        })
    }

    /// Asks `admission` to let the actor in, on the strength of the string that it `presented`.
    pub(super) async fn apply(&self, admission: &Admission, presented: &str) -> Result<Admitted> {
        let Self {
            realm, actor_type, ..
        } = self;
        if self.request.auth_mode() == RegisterAuthMode::Linked {
            return admission.admit(*realm, actor_type, presented).await;
        }
        // The box keeps this step out of the size of a LINKED registration's future.
        Box::pin(admission.admit_package(*realm, actor_type, presented)).await
    }
}

/// Checks the request's ACL, and moves its spec and address into a profile.
fn take_profile(request: &mut RegisterRequest, realm: RealmId) -> Result<Profile, Refusal> {
    let acl = match &request.acl {
        Some(acl) => Some(Acl::from_signed(acl, realm)?),
        None => None,
    };
    let ws_address = request.ws_address.take();

    Ok(Profile {
        acl: acl.as_ref().map(Into::into),
        spec: request.service_spec.take(),
        ws_address: ws_address.filter(|address| !address.is_empty()),
        renumbered: false,
    })
}
