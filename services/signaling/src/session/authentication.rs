//! How a connection gets its identity, and how each of its messages is held to that identity.
//!
//! A connection belongs to one actor for its whole life. It gets its identity by registering, by a
//! credential in its URL, or by a credential in a message.
//!
//! A credential is *live* if it is genuine, has not expired, and its key is still accepted. An actor
//! is *listed* while others can find it. It is in good *standing* if it has not been revoked and its
//! realm is usable. A connection that only claims an identity is *pending*.

use std::sync::Arc;

use actrix_host::Limiter;
use actrix_identity::{ActorId, Claims, Credential, Generation, KeyState, Refusal};
use actrix_proto::{
    mesh::{Listing, Profile},
    sealed::register_response::RegisterOk,
};
use actrix_time::UnixTime;

use super::{context::SessionContext, credentials::VerifiedCredentials};
use crate::{
    directory::{Entry, Place},
    limits::Permit,
    presence::{Presence, UnlistReason},
    query::{IdentityClaim, Query},
    verifier::another_actors_credential,
};

/// Who is at the other end of a connection.
enum Identity {
    /// No live credential has come yet. This is boxed, so that it takes no room afterwards.
    Unauthenticated(Box<Unauthenticated>),
    Authenticated(Authenticated),
}

/// What a connection keeps until a live credential has come.
pub(super) struct Unauthenticated {
    /// The actor that the connection's URL claims it to be.
    pub claimed: Option<ActorId>,
    /// The other parameters of the URL.
    pub query: Query,
    /// This counts against the cap on unauthenticated connections.
    pub _permit: Permit,
}

/// What a connection has once it has shown a live credential.
struct Authenticated {
    entry: Arc<Entry>,
    /// The limiter of messages that the actor's whole realm shares.
    realm_limiter: Arc<Limiter>,
    /// The actor has unregistered, so it is not listed again and may send no signals.
    unregistered: bool,
}

/// The sender of a message whose credential is live.
pub(super) struct Caller {
    pub entry: Arc<Entry>,
    pub credential: LiveCredential,
}

/// What matters about a credential that is good at this moment.
#[derive(Clone, Copy)]
pub(super) struct LiveCredential {
    /// Whether the key that issued it is current, or only tolerated.
    pub key_state: KeyState,
    /// The last second at which the credential is good.
    pub valid_until: UnixTime,
}

/// Owns a connection's identity, and the credentials that bear it out.
pub(super) struct Authentication {
    identity: Identity,
    credentials: VerifiedCredentials,
}

impl Identity {
    /// Who the connection is, or claims to be.
    fn actor(&self) -> Option<&ActorId> {
        match self {
            Self::Unauthenticated(pending) => pending.claimed.as_ref(),
            Self::Authenticated(authenticated) => Some(&authenticated.entry.id),
        }
    }
}

impl Authentication {
    pub(super) fn new(pending: Unauthenticated, credentials: VerifiedCredentials) -> Self {
        Self {
            identity: Identity::Unauthenticated(Box::new(pending)),
            credentials,
        }
    }

    /// Who the connection is, or claims to be.
    pub(super) fn actor(&self) -> Option<&ActorId> {
        self.identity.actor()
    }

    /// The parameters of the connection's URL, which are kept only until it has authenticated.
    pub(super) fn query(&self) -> Option<&Query> {
        match &self.identity {
            Identity::Unauthenticated(pending) => Some(&pending.query),
            Identity::Authenticated(_) => None,
        }
    }

    /// The secret of the realm as the URL gave it, until the connection has authenticated.
    pub(super) fn realm_secret(&self) -> &str {
        self.query().map_or("", |query| &query.realm_secret)
    }

    /// The directory entry of the connection's actor, once the connection has authenticated.
    pub(super) fn entry(&self) -> Option<&Arc<Entry>> {
        Some(&self.authenticated()?.entry)
    }

    /// The limiter of the actor's realm, once the connection has authenticated.
    pub(super) fn realm_limiter(&self) -> Option<&Limiter> {
        Some(&self.authenticated()?.realm_limiter)
    }

    pub(super) fn has_unregistered(&self) -> bool {
        self.authenticated()
            .is_some_and(|authenticated| authenticated.unregistered)
    }

    fn authenticated(&self) -> Option<&Authenticated> {
        match &self.identity {
            Identity::Unauthenticated(_) => None,
            Identity::Authenticated(authenticated) => Some(authenticated),
        }
    }

    /// Unlists the actor for as long as this connection lasts.
    pub(super) fn unregister(&mut self, presence: &Presence) {
        if let Identity::Authenticated(authenticated) = &mut self.identity {
            authenticated.unregistered = true;
            presence.unlist(&authenticated.entry, UnlistReason::Unregistered);
        }
    }

    /// Handles the credential in a connection's URL. Success means that the connection may stay
    /// open, and not that it has authenticated.
    ///
    /// If a signed credential has expired, or its key is gone, the connection is admitted but stays
    /// unauthenticated. That is because the signed SDK reconnects with its first credential for
    /// ever, and shows its current one only in messages. The same holds if ais does not know the
    /// actor, because only a refused ping makes that SDK renew, and then register again.
    pub(super) async fn reconnect(
        &mut self,
        context: &SessionContext,
        claim: IdentityClaim,
    ) -> Result<(), Refusal> {
        let IdentityClaim { actor, credential } = claim;
        let verifier = &context.parts.verifier;
        if credential.generation() != actor.generation() {
            return Err(another_actors_credential());
        }

        let may_be_stale = credential.generation() == Generation::Signed;
        if may_be_stale && verifier.has_key_ended(credential.key()).await? {
            // Nothing has been verified, so the client is told only of what ends the identity for
            // good, and nothing of the realm's state.
            return verifier.check_not_revoked(&actor);
        }

        let encoded = credential.encode();
        let claims = self.verify(context, &encoded).await?;
        let now = context.parts.clock.now();
        if may_be_stale && now > claims.valid_until {
            return verifier.check_standing(&actor, now);
        }

        match self.authenticate(context, &encoded, now).await {
            Err(refusal) if is_unknown_to_ais(&actor, &refusal) => {
                verifier.check_not_revoked(&actor)
            }
            Err(refusal) => Err(refusal),
            Ok(_) => Ok(()),
        }
    }

    /// Checks the encoded credential of a message, and lists the actor if it is not listed.
    ///
    /// With a remembered credential, this neither waits nor allocates. The other paths are boxed,
    /// so that they do not enlarge the future that every message allocates.
    pub(super) async fn authenticate(
        &mut self,
        context: &SessionContext,
        credential: &[u8],
        now: UnixTime,
    ) -> Result<Caller, Refusal> {
        let parts = &context.parts;

        // The realm is checked before the credential. A 401 would make the SDK renew, and a refused
        // renewal disables the SDK for good.
        if let Some(actor) = self.actor() {
            parts.verifier.check_standing_if_known(actor, now)?;
        }

        let claims = match self.credentials.find(credential) {
            Some(claims) => claims.clone(),
            None => Box::pin(self.verify(context, credential)).await?,
        };
        let key_state = parts.verifier.check_live(&claims, now)?;

        let entry = match self.entry() {
            Some(entry) => entry.clone(),
            None => Box::pin(self.resume(context, &claims.actor)).await?,
        };
        context.connection.record_live_credential(&claims, now);

        if !context.connection.is_listed() && !self.has_unregistered() {
            Box::pin(parts.presence.list_and_announce(&entry)).await;
            if context.connection.outbox.is_closed() {
                return Err(Refusal::forbidden(
                    "a newer connection has displaced this one",
                ));
            }
        }

        let credential = LiveCredential {
            key_state,
            valid_until: claims.valid_until,
        };
        Ok(Caller { entry, credential })
    }

    /// Verifies a credential, which must be for the actor that the connection is or claims to be.
    async fn verify(
        &mut self,
        context: &SessionContext,
        encoded: &[u8],
    ) -> Result<Claims, Refusal> {
        let verifier = &context.parts.verifier;
        let expected = self.identity.actor();
        self.credentials.verify(verifier, encoded, expected).await
    }

    /// Remembers the credential that ais has just granted, and returns its claims.
    pub(super) async fn accept_grant(
        &mut self,
        context: &SessionContext,
        granted: &RegisterOk,
    ) -> Result<Claims, Refusal> {
        let claims = context.parts.verifier.accept_grant(granted).await?;
        let credential = Credential::from(granted.credential.clone());
        self.credentials
            .remember(credential.encode(), claims.clone());
        Ok(claims)
    }

    /// Gives the connection the identity of an actor that registered earlier, if ais agrees.
    async fn resume(
        &mut self,
        context: &SessionContext,
        actor: &ActorId,
    ) -> Result<Arc<Entry>, Refusal> {
        let parts = &context.parts;
        parts.verifier.check_standing(actor, parts.clock.now())?;

        let resumed = parts.ais.resume(actor, self.realm_secret()).await;
        match &resumed {
            // With no credential remembered, each retry must pass the rate-limited verification
            // before it reaches ais.
            Err(refusal) if is_unknown_to_ais(actor, refusal) => self.credentials.forget_all(),
            // Any other verdict is final, and asking again would change nothing.
            Err(refusal) if !refusal.is_outage() => context.connection.close_at_next_sweep(),
            _ => {}
        }
        self.become_actor(context, actor, resumed?)
    }

    /// Gives the connection its identity, and returns the actor's entry, which is not listed yet.
    pub(super) fn become_actor(
        &mut self,
        context: &SessionContext,
        actor: &ActorId,
        profile: Profile,
    ) -> Result<Arc<Entry>, Refusal> {
        let parts = &context.parts;

        let mut listing = Listing {
            actor_id: actor.to_string(),
            profile: Some(profile),
            location: parts.default_location,
            ..Listing::default()
        };
        if let Some(query) = self.query() {
            listing.location = query.location.or(parts.default_location);
            listing.dependencies = query.dependencies as u32;
        }

        let place = Place::Local(context.connection.clone());
        let entry = parts
            .presence
            .directory()
            .new_entry(listing, place)
            .map_err(Refusal::unavailable)?;
        parts.connections.set_entry(&context.connection, &entry);

        // The credentials that were shown until now may not have been compared with any identity.
        self.credentials.keep_only(actor);
        self.identity = Identity::Authenticated(Authenticated {
            entry: entry.clone(),
            realm_limiter: parts.limiters.realm_limiter(actor.realm),
            unregistered: false,
        });
        Ok(entry)
    }
}

/// Whether `refusal` says that a signed actor, whose credential is genuine, has no registration.
fn is_unknown_to_ais(actor: &ActorId, refusal: &Refusal) -> bool {
    actor.generation() == Generation::Signed && refusal.is_unauthenticated()
}
