//! Registration and renewal of the sealed generation.

use actrix_identity::{Acl, ActorId, ActorType, Credential, Psk, RealmId, Refusal};
use actrix_proto::{
    Message,
    actr::ServiceSpec,
    mesh::{Profile, RegisterSealedRequest},
    sealed::{
        AIdCredential, RegisterRequest, RenumberedRegisterRequest, register_response::RegisterOk,
    },
    timestamp,
};

use crate::{Ais, failure::Result, writer::Write};

/// Reads a request in either numbering of `ServiceSpec`; a spec that the SDK sends decodes in only one.
fn decode(bytes: &[u8]) -> Result<(RenumberedRegisterRequest, bool), Refusal> {
    let RegisterRequest {
        actr_type,
        realm,
        service_spec,
        acl,
    } = match RegisterRequest::decode(bytes) {
        Ok(request) => request,
        Err(error) => {
            let renumbered = RenumberedRegisterRequest::decode(bytes);
            return renumbered
                .map(|request| (request, true))
                .map_err(|_| Refusal::invalid("RegisterRequest", error));
        }
    };
    let service_spec = service_spec.map(|spec| ServiceSpec {
        name: actr_type.name.clone(),
        description: spec.description,
        fingerprint: spec.fingerprint,
        protobufs: spec.protobufs,
        published_at: spec.published_at,
        tags: spec.tags,
    });
    Ok((
        RenumberedRegisterRequest {
            actr_type,
            realm,
            service_spec,
            acl,
        },
        false,
    ))
}

impl Ais {
    pub(crate) async fn register_sealed(
        &self,
        call: RegisterSealedRequest,
    ) -> Result<(RegisterOk, Profile)> {
        let (request, renumbered) = decode(&call.request)?;
        let realm = RealmId(request.realm.realm_id);
        let actor_type = ActorType::try_from(&request.actr_type)
            .map_err(|error| Refusal::invalid("actr_type", error))?;
        let acl = request
            .acl
            .map(|acl| Acl::from_sealed(&acl, realm))
            .transpose()?;
        let mut profile = Profile {
            acl: acl.as_ref().map(Into::into),
            spec: request.service_spec,
            ws_address: None,
            renumbered,
        };

        let mut newcomer = self
            .welcome(realm, actor_type, &call.realm_secret, &mut profile)
            .await?;
        let (psk, valid_until) = (
            Psk::random(),
            self.credential_end(&newcomer.row.registration, self.clock.unix()),
        );
        let granted = self.seal(&newcomer.id, &psk, valid_until).await?;
        newcomer.row.registration.expires_at = valid_until as i64;
        self.store_newcomer(newcomer, &call.attempt).await?;
        Ok((
            RegisterOk {
                psk: Some(psk.expose().into()),
                ..granted
            },
            profile,
        ))
    }

    /// Seals the same id and PSK again. The old token stays good: TURN allocations go on using it.
    pub(crate) async fn renew_sealed(&self, credential: AIdCredential) -> Result<RegisterOk> {
        let (claims, now) = (
            self.keys.verify(credential.into()).await?,
            self.clock.unix(),
        );
        claims.check(&self.keys.index(), now)?;
        self.realms
            .ask(|view| view.standing.check(&claims.actor, now))
            .await?;
        let psk = claims
            .psk
            .as_ref()
            .ok_or_else(|| Refusal::unauthenticated("the credential is not a sealed token"))?;
        let valid_until = self.credential_end(&self.registration(&claims.actor).await?, now);
        let granted = self.seal(&claims.actor, psk, valid_until).await?;
        self.writer
            .write(Write::Extend {
                serial: claims.actor.serial as i64,
                until: valid_until as i64,
            })
            .await?;
        Ok(granted)
    }

    async fn seal(
        &self,
        actor: &ActorId,
        psk: &Psk,
        valid_until: u64,
    ) -> Result<RegisterOk, Refusal> {
        let Some(Credential::Sealed { key, token }) =
            self.issuing_key().await?.1.seal(actor, psk, valid_until)
        else {
            return Err(Refusal::new(500, "the key cannot seal"));
        };
        Ok(RegisterOk {
            actr_id: actor.into(),
            credential: AIdCredential {
                encrypted_token: token,
                token_key_id: key.0,
            },
            psk: None,
            credential_expires_at: Some(timestamp(valid_until)),
            signaling_heartbeat_interval_secs: actor.generation().heartbeat(self.config.heartbeat)
                as u32,
        })
    }
}
