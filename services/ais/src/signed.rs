//! Registration and renewal of the signed generation.
//!
//! A renewal token is stored hashed. Near its end it gets a successor, derived from it and a stored salt, and both
//! work until the old one's own expiry. So a renewal whose reply is lost can simply be repeated.

use actrix_identity::{Acl, ActorId, ActorType, Credential, RealmId, Refusal, turn};
use actrix_proto::{
    actr::{
        AIdCredential, RegisterAuthMode, RenewCredentialRequest, TurnCredential,
        register_response::RegisterOk,
    },
    mesh::{Profile, RegisterSignedRequest},
    timestamp,
};
use actrix_store::execute;
use diesel::{ExpressionMethods, QueryDsl, update};

use crate::{Ais, actors::Registration, failure::Result, hashes, packages, tables::actors};

type RenewalToken = [u8; 32];

impl Ais {
    pub(crate) async fn register_signed(&self, call: RegisterSignedRequest) -> Result<RegisterOk> {
        let mut request = call.request.unwrap_or_default();
        let realm = RealmId(request.realm.realm_id);
        let actor_type = ActorType::try_from(&request.actr_type)
            .map_err(|error| Refusal::invalid("actr_type", error))?;
        let acl = request
            .acl
            .as_ref()
            .map(|acl| Acl::from_signed(acl, realm))
            .transpose()?;
        let (spec, ws_address) = (
            request.service_spec.take(),
            request
                .ws_address
                .take()
                .filter(|address| !address.is_empty()),
        );
        let mut profile = Profile {
            acl: acl.as_ref().map(Into::into),
            spec,
            ws_address,
            renumbered: false,
        };

        let mut newcomer = self
            .welcome(realm, actor_type, &call.realm_secret, &mut profile)
            .await?;
        match request.auth_mode() {
            RegisterAuthMode::Linked => packages::check_linked(&request)?,
            _ => newcomer.nonce = Box::pin(self.check_package(&request, &newcomer.id)).await?,
        }
        let (token, registration) = (
            rand::random::<RenewalToken>(),
            &mut newcomer.row.registration,
        );
        registration.token = hashes::digest(&[&token]);
        registration.token_salt = rand::random::<[u8; 16]>().into();
        let now = self.clock.unix();
        registration.expires_at = (now + self.renewal_ttl()) as i64;
        let granted = self.sign(&newcomer.id, registration, token, now).await?;
        self.store_newcomer(newcomer, &call.attempt).await?;
        Ok(granted)
    }

    pub(crate) async fn renew_signed(&self, request: RenewCredentialRequest) -> Result<RegisterOk> {
        let actor = ActorId::try_from(&request.actr_id)
            .map_err(|error| Refusal::invalid("actr_id", error))?;
        let token = RenewalToken::try_from(request.renewal_token)
            .map_err(|_| Refusal::invalid("renewal_token", "it must be 32 bytes"))?;
        let (mut registration, now) = (self.registration(&actor).await?, self.clock.unix());
        let (presented, successor) = (
            hashes::digest(&[&token]),
            hashes::mac(&registration.token_salt, &token),
        );
        let is_current = hashes::same(&presented, &registration.token);
        let is_previous = hashes::same(&presented, &registration.previous_token)
            && now as i64 <= registration.previous_until;
        if !is_current && !is_previous {
            return Err(Refusal::unauthenticated(
                "the renewal token is unknown, expired or another actor's",
            )
            .into());
        }
        self.realms
            .ask(|view| view.standing.check(&actor, now))
            .await?;

        // At least one credential's life, so that no credential outlasts its registration.
        let low = (self.renewal_ttl() / 4).max(self.config.credential_ttl + 1);
        let ending = is_current && registration.expires_at <= (now + low) as i64;
        if ending {
            let old_end = registration.expires_at;
            registration.expires_at += self.renewal_ttl() as i64;
            let succession = (
                actors::token.eq(hashes::digest(&[&successor])),
                actors::expires_at.eq(registration.expires_at),
                actors::previous_token.eq(&presented),
                actors::previous_until.eq(old_end),
            );
            let mut db = self.store.begin().await?;
            // A renewal that races this one writes the same values.
            execute!(
                db,
                update(
                    actors::table
                        .find(registration.serial)
                        .filter(actors::token.eq(&presented))
                )
                .set(succession)
            )?;
            db.commit().await?;
        }
        Ok(self
            .sign(
                &actor,
                &registration,
                if is_current && !ending {
                    token
                } else {
                    successor
                },
                now,
            )
            .await?)
    }

    fn renewal_ttl(&self) -> u64 {
        self.config
            .renewal_ttl
            .max(2 * self.config.credential_ttl + 2)
    }

    async fn sign(
        &self,
        actor: &ActorId,
        registration: &Registration,
        token: RenewalToken,
        now: u64,
    ) -> Result<RegisterOk, Refusal> {
        let (info, key) = self.issuing_key().await?;
        let expires_at = self.credential_end(registration, now);
        let Some(Credential::Signed {
            claims, signature, ..
        }) = key.sign(actor, expires_at)
        else {
            return Err(Refusal::new(500, "the key cannot sign"));
        };
        let issued_at = turn::issue_time(&info, now);
        let turn_expires_at = self.credential_end(registration, issued_at);
        let cut_short = turn_expires_at != issued_at + self.config.credential_ttl;
        let username = turn::signed_username(turn_expires_at, actor, cut_short.then_some(info.id));
        let password = turn::signed_password(self.turn_secrets.get().current(), &username);
        let token_expires_at = registration
            .expires_at
            .min(registration.admitted_until.unwrap_or(i64::MAX));
        Ok(RegisterOk {
            actr_id: actor.into(),
            credential: AIdCredential {
                key_id: info.id.0,
                claims,
                signature,
            },
            turn_credential: TurnCredential {
                username,
                password,
                expires_at: turn_expires_at,
            },
            credential_expires_at: Some(timestamp(expires_at)),
            signaling_heartbeat_interval_secs: self.config.heartbeat as u32,
            signing_pubkey: key.claims_public_key().into(),
            signing_key_id: info.id.0,
            renewal_token: Some(token.into()),
            renewal_token_expires_at: Some(timestamp(token_expires_at as u64)),
        })
    }
}
