//! A connection is one identity: how it gets it, and how each message is held to it.
//!
//! A credential is verified once and remembered. After that a message costs a comparison of bytes, and a check of the
//! time, the key's state and the realm.

use std::sync::Arc;

use actrix_host::Rate;
use actrix_identity::{ActorId, Claims, Credential, Generation, KeyState, Refusal};
use actrix_proto::{
    Message,
    frame::{OfType, reply::Payload},
    mesh::{Listing, Profile},
    sealed::{self, register_response::RegisterOk},
};
use bytes::Bytes;

use super::Session;
use crate::{
    directory::{Entry, Place},
    issuer::sealed_response,
    limits::Slots,
    query::Query,
};

/// An honest actor shows a new credential once per renewal.
pub(super) const VERIFICATIONS: Rate = Rate {
    per_second: 2,
    burst: 32,
};

/// What a connection keeps until a live credential has come.
pub(super) struct Unproven {
    pub expected: Option<ActorId>,
    pub query: Query,
    pub _slots: Slots,
}

pub(super) struct Verified {
    encoded: Box<[u8]>,
    claims: Claims,
}

/// A credential that is good at this moment.
#[derive(Clone, Copy)]
pub(super) struct Live {
    pub key_state: KeyState,
    pub valid_until: u64,
}

fn not_yours() -> Refusal {
    Refusal::unauthenticated("the credential is another actor's")
}

impl Session {
    /// For a credential in the URL. A signed one that has expired, or whose key is gone, leaves the connection
    /// pending: the SDK reconnects with its first credential for ever, and shows the current one only in messages.
    pub(super) async fn reconnect(
        &mut self,
        actor: &ActorId,
        credential: Credential,
    ) -> Result<(), Refusal> {
        let (keys, may_wait) = (
            &self.hub.keys,
            credential.generation() == Generation::Signed,
        );
        if credential.generation() != actor.generation() {
            return Err(not_yours());
        }
        if may_wait
            && credential.key() <= keys.index().newest
            && keys.get(credential.key()).await?.is_none()
        {
            // Nothing here is proved, so only what ends the identity for good is told, and no realm's state.
            return self.hub.standing.get().check_not_revoked(actor);
        }
        let encoded = credential.encode();
        let claims = self.verify(&encoded).await?;
        let now = self.hub.clock.unix();
        if may_wait && now > claims.valid_until {
            return self.hub.standing.get().check(actor, now);
        }
        self.authenticate(&encoded, now).await.map(drop)
    }

    pub(super) async fn authenticate(
        &mut self,
        credential: &[u8],
        now: u64,
    ) -> Result<(Arc<Entry>, Live), Refusal> {
        // The realm before the credential: a 401 would make the SDK renew, and a refused renewal disables it for good.
        if let Some(actor) = self.actor() {
            let standing = self.hub.standing.get();
            if standing.knows(actor.realm) {
                standing.check(actor, now)?;
            }
        }
        let remembered = self
            .verified
            .iter()
            .flatten()
            .find(|verified| *verified.encoded == *credential);
        let claims = match remembered {
            Some(verified) => verified.claims.clone(),
            None => Box::pin(self.verify(credential)).await?,
        };
        let key_state = claims.check(&self.hub.keys.index(), now)?;
        let me = match &self.me {
            Some(me) => me.clone(),
            None => Box::pin(self.resume(&claims.actor)).await?,
        };
        self.link.heard(&claims, now);
        if !self.link.is_listed() && !self.unregistered {
            Box::pin(self.enlist(&me)).await;
            if self.link.outbox.is_closed() {
                return Err(Refusal::forbidden(
                    "a newer connection has displaced this one",
                ));
            }
        }
        Ok((
            me,
            Live {
                key_state,
                valid_until: claims.valid_until,
            },
        ))
    }

    async fn verify(&mut self, encoded: &[u8]) -> Result<Claims, Refusal> {
        if !self.verifications.take(1) {
            return Err(Refusal::too_many(
                "this connection has shown too many credentials",
            ));
        }
        let credential = Credential::decode(encoded)
            .ok_or_else(|| Refusal::unauthenticated("the credential cannot be decoded"))?;
        // Remembered in its shortest form only, so that padding cannot make the connection hold a megabyte.
        let canonical = credential.encode();
        let claims = Claims {
            psk: None,
            ..self.hub.keys.verify(credential).await?
        };
        if self.actor().is_some_and(|actor| *actor != claims.actor) {
            return Err(not_yours());
        }
        self.hub.standing.expect(claims.actor.realm).await;
        self.remember(
            if encoded.len() <= canonical.len() {
                encoded.into()
            } else {
                canonical
            },
            &claims,
        );
        Ok(claims)
    }

    fn remember(&mut self, encoded: Vec<u8>, claims: &Claims) {
        self.verified[1] = self.verified[0].replace(Verified {
            encoded: encoded.into(),
            claims: claims.clone(),
        });
    }

    async fn resume(&mut self, actor: &ActorId) -> Result<Arc<Entry>, Refusal> {
        self.hub
            .standing
            .get()
            .check(actor, self.hub.clock.unix())?;
        let secret = self
            .unproven
            .as_ref()
            .map_or("", |unproven| &unproven.query.realm_secret);
        // Asking ais again would change nothing, so after a verdict the connection has no more time.
        let profile = self
            .hub
            .resume(actor, secret)
            .await
            .inspect_err(|refusal| _ = (refusal.code < 500).then(|| self.link.doubt(1)))?;
        self.become_actor(actor, profile)
    }

    fn become_actor(&mut self, actor: &ActorId, profile: Profile) -> Result<Arc<Entry>, Refusal> {
        let query = self.unproven.as_ref().map(|unproven| &unproven.query);
        let listing = Listing {
            actor_id: actor.to_string(),
            profile: Some(profile),
            location: query
                .and_then(|query| query.location)
                .or(self.hub.location()),
            dependencies: query.map_or(0, |query| query.dependencies as u32),
            ..Listing::default()
        };
        let me = Entry::new(listing, Place::Here(self.link.clone()), &self.hub.directory)
            .map_err(Refusal::unavailable)?;
        _ = self.link.entry.set(Arc::downgrade(&me));
        // Credentials shown before now were compared with nobody.
        self.verified
            .iter_mut()
            .for_each(|slot| _ = slot.take_if(|verified| verified.claims.actor != *actor));
        self.realm_messages = Some(self.hub.limiters.realm(actor.realm));
        self.unproven = None;
        Ok(self.me.insert(me).clone())
    }

    /// Returns once other replicas can learn of it: another node may look it up the moment that it is told.
    async fn enlist(&self, me: &Arc<Entry>) {
        self.hub.list(me);
        if let Some(cluster) = &self.hub.cluster {
            cluster.announced().await;
        }
    }

    /// Takes a credential on ais's word, which spares opening it.
    async fn accept(&mut self, granted: &RegisterOk) -> Result<Claims, Refusal> {
        let credential = Credential::from(granted.credential.clone());
        let claims = Claims {
            actor: ActorId::try_from(&granted.actr_id).map_err(Refusal::unavailable)?,
            key: credential.key(),
            valid_until: granted
                .credential_expires_at
                .map_or(0, |at| at.seconds as u64),
            psk: None,
        };
        self.hub.standing.expect(claims.actor.realm).await;
        self.hub.keys.expect(claims.key).await;
        self.remember(credential.encode(), &claims);
        Ok(claims)
    }

    pub(super) async fn register(&mut self, request: Bytes) -> Result<Payload, Refusal> {
        if OfType::decode(request.clone()).is_ok_and(|of| of.r#type.version.is_some()) {
            return Err(Refusal::new(
                410,
                "this SDK generation registers with POST /ais/register",
            ));
        }
        let Some(Unproven {
            expected: None,
            query,
            ..
        }) = self.unproven.as_deref()
        else {
            return Err(Refusal::new(409, "this connection already has an identity"));
        };
        self.hub.limiters.request(self.address)?;
        let (granted, profile) = self
            .hub
            .register_sealed(&request, &query.realm_secret)
            .await?;
        let claims = self.accept(&granted).await?;
        let me = self.become_actor(&claims.actor, profile)?;
        self.link.heard(&claims, self.hub.clock.unix());
        self.enlist(&me).await;
        Ok(Payload::Register(
            sealed_response(granted).encode_to_vec().into(),
        ))
    }

    pub(super) async fn renew(&mut self, credential: Bytes) -> Result<Payload, Refusal> {
        let credential = sealed::AIdCredential::decode(credential);
        let credential = credential.map_err(|_| {
            Refusal::invalid("payload", "this SDK generation renews with POST /ais/renew")
        })?;
        self.hub.limiters.request(self.address)?;
        let granted = self.hub.renew_sealed(credential).await?;
        self.accept(&granted).await?;
        Ok(Payload::Register(
            sealed_response(granted).encode_to_vec().into(),
        ))
    }
}
