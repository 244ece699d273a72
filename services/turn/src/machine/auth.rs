//! Authenticates requests by STUN's long-term credential mechanism (RFC 8489, section 9.2).
//!
//! The server stores no passwords. It derives each from the user name, as the SDK's generation
//! requires:
//!
//! - A signed credential's password is an HMAC of the user name under a shared secret.
//! - A sealed credential is itself in the user name, and holds its password encrypted. Opening it
//!   is slow, so another thread does that while the request waits. The nonce is checked first, so
//!   only a sender that can receive at its address can cause this work.

use std::{net::IpAddr, num::NonZeroUsize, time::Duration};

use actrix_cache::{Lookups, VerifyError};
use actrix_host::{KeyedLimiter, address_key};
use actrix_identity::{
    ActorId, Claims, Credential, KeyId,
    turn::{Username, integrity_key, key_at, sealed_password, signed_password},
};
use actrix_time::{Clock, UnixTime};
use lru::LruCache;
use parking_lot::Mutex;
use stun::{
    attributes::{ATTR_MESSAGE_INTEGRITY, ATTR_NONCE, ATTR_REALM, ATTR_USERNAME},
    message::{METHOD_ALLOCATE, METHOD_CHANNEL_BIND},
};

use super::{
    incoming::Incoming,
    network::{Awaited, Network},
    nonce::Nonces,
    request::{
        BAD_REQUEST, ErrorCode, KEY_UNAVAILABLE, NO_CAPACITY, Response, STALE_NONCE,
        UNAUTHENTICATED,
    },
    user::{CredentialContext, User},
};
use crate::config::Config;

/// How long a ChannelBind request may go on using an expired nonce.
///
/// The SDKs give a channel up for good when it gets a 438. Their other requests have fetched a new
/// nonce within this time.
const CHANNEL_BIND_NONCE_GRACE: Duration = Duration::from_secs(600);

/// How far ahead of this host's clock ais may date a credential, if their clocks differ.
const MAX_ISSUE_LEAD: Duration = Duration::from_secs(300);

/// How many opened sealed credentials are remembered.
const MAX_CACHED_USERS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// Why a request has not been authenticated.
pub(super) enum Unauthenticated {
    /// The request is to be answered with this error.
    Refused(ErrorCode),
    /// The request gets no answer yet. It is handled again once its wait is over.
    Pending,
}

impl From<ErrorCode> for Unauthenticated {
    fn from(error: ErrorCode) -> Self {
        Self::Refused(error)
    }
}

/// Tells which user a request comes from. All workers share one.
pub(super) struct Authenticator {
    /// The value of REALM, which has nothing to do with the mesh's realms.
    stun_realm: String,
    nonces: Nonces,
    /// The users of recently opened sealed credentials, by user name. A hit saves only the
    /// opening: expiry and standing are checked for every allocation.
    sealed_users: Mutex<LruCache<Box<str>, User>>,
    /// Counts the hits and misses of `sealed_users`.
    cache_lookups: Lookups,
    /// Limits how often each address may have a sealed credential opened.
    opening_limiter: KeyedLimiter<IpAddr>,
}

impl Authenticator {
    pub(super) fn new(config: &Config, clock: &Clock) -> Self {
        Self {
            stun_realm: config.stun_realm.clone(),
            nonces: Nonces::new(),
            sealed_users: Mutex::new(LruCache::new(MAX_CACHED_USERS)),
            cache_lookups: Lookups::of("turn_credentials"),
            opening_limiter: KeyedLimiter::new(config.limits.token_openings_per_address, clock),
        }
    }

    /// Adds the REALM and NONCE that a client needs to try again after a 401 or 438
    /// (RFC 8489, section 9.2.4).
    pub(super) fn add_challenge(&self, response: Response, incoming: &Incoming<'_>) -> Response {
        let client = incoming.five_tuple.client;
        let nonce = self.nonces.issue(client, incoming.now.monotonic);

        response
            .with_raw(ATTR_REALM, self.stun_realm.as_bytes())
            .with_raw(ATTR_NONCE, nonce.as_bytes())
    }

    /// Finds the user whose key the request's MESSAGE-INTEGRITY was computed with.
    ///
    /// `allocation_user` is the user of the 5-tuple's allocation, if it has one. That user's key is
    /// not derived again (RFC 8656, section 5).
    pub(super) fn authenticate(
        &self,
        incoming: &mut Incoming<'_>,
        allocation_user: Option<&User>,
        network: &mut impl Network,
    ) -> Result<User, Unauthenticated> {
        let username = self.claimed_username(incoming)?;
        let candidates = match allocation_user {
            Some(user) if user.username == username => vec![user.clone()],
            _ => self.candidates(username, incoming, network)?,
        };

        for user in candidates {
            if incoming.request.verify_integrity(&user.integrity_key) {
                wait_for_new_realm(&user, incoming, network)?;
                return Ok(user);
            }
        }
        Err(UNAUTHENTICATED.into())
    }

    /// Gives the request's USERNAME, once it is clear that the request has all the attributes of
    /// a credential and a valid nonce (RFC 8489, section 9.2.4).
    fn claimed_username(&self, incoming: &Incoming<'_>) -> Result<Box<str>, ErrorCode> {
        let request = &incoming.request;
        if request.get(ATTR_MESSAGE_INTEGRITY).is_none() {
            return Err(UNAUTHENTICATED);
        }
        if request.get(ATTR_REALM).is_none() {
            return Err(BAD_REQUEST);
        }
        let username = request.get(ATTR_USERNAME).ok_or(BAD_REQUEST)?;
        let nonce = request.get(ATTR_NONCE).ok_or(BAD_REQUEST)?;

        let grace = match request.method() {
            METHOD_CHANNEL_BIND => CHANNEL_BIND_NONCE_GRACE,
            _ => Duration::ZERO,
        };
        let client = incoming.five_tuple.client;
        let checked_at = incoming.now.monotonic - grace;
        if !self.nonces.is_valid(nonce, client, checked_at) {
            return Err(STALE_NONCE);
        }

        let username = str::from_utf8(username).map_err(|_| UNAUTHENTICATED)?;
        Ok(username.into())
    }

    /// The users that `username` may stand for, which differ only in their integrity keys.
    fn candidates(
        &self,
        username: Box<str>,
        incoming: &mut Incoming<'_>,
        network: &mut impl Network,
    ) -> Result<Vec<User>, Unauthenticated> {
        match Username::parse(&username).ok_or(UNAUTHENTICATED)? {
            Username::Signed {
                expires_at,
                actor,
                key,
            } => {
                let context = network.credential_context();
                let mut users = self.signed_users(&username, expires_at, &actor, key, &context);
                if key.is_none() {
                    infer_issuing_keys(&mut users, expires_at, &context, incoming.now.unix);
                }
                Ok(users)
            }
            Username::Sealed { realm, credential } => {
                let user = self.sealed_user(username, credential, incoming, network)?;
                if user.actor.realm != realm {
                    return Err(UNAUTHENTICATED.into());
                }
                Ok(vec![user])
            }
        }
    }

    /// The user of a signed credential, once for each accepted secret, the current one first.
    fn signed_users(
        &self,
        username: &str,
        expires_at: UnixTime,
        actor: &ActorId,
        named_key: Option<KeyId>,
        context: &CredentialContext,
    ) -> Vec<User> {
        let mut users = Vec::new();
        for secret in context.secrets.accepted() {
            let password = signed_password(secret, username);
            users.push(User {
                username: username.into(),
                integrity_key: integrity_key(username, &self.stun_realm, &password),
                actor: actor.clone(),
                issuing_key: named_key,
                valid_until: expires_at - Duration::from_secs(1),
            });
        }
        users
    }

    /// The user of a sealed credential. If the credential has not been opened yet, this starts
    /// the opening and leaves the request pending.
    fn sealed_user(
        &self,
        username: Box<str>,
        credential: Credential,
        incoming: &mut Incoming<'_>,
        network: &mut impl Network,
    ) -> Result<User, Unauthenticated> {
        if let Some(opened) = incoming.opened.take() {
            let user = self.opened_user(username, opened)?;
            let mut sealed_users = self.sealed_users.lock();
            sealed_users.put(user.username.clone(), user.clone());
            return Ok(user);
        }

        if let Some(user) = self.sealed_users.lock().get(&username) {
            self.cache_lookups.hits.inc();
            return Ok(user.clone());
        }
        self.cache_lookups.misses.inc();

        let sender = address_key(incoming.five_tuple.client.ip());
        if !self.opening_limiter.allows(sender) {
            return Err(NO_CAPACITY.into());
        }
        Err(defer(incoming, Awaited::Opening(credential), network))
    }

    /// The user that was found in a sealed credential, or the error for one that did not open.
    fn opened_user(
        &self,
        username: Box<str>,
        opened: Result<Claims, VerifyError>,
    ) -> Result<User, ErrorCode> {
        let claims = match opened {
            Ok(claims) => claims,
            Err(VerifyError::Outage(_)) => return Err(KEY_UNAVAILABLE),
            Err(VerifyError::Refused(_)) => return Err(UNAUTHENTICATED),
        };
        let psk = claims.psk.as_ref().ok_or(UNAUTHENTICATED)?;
        let password = sealed_password(psk);

        Ok(User {
            integrity_key: integrity_key(&username, &self.stun_realm, &password),
            username,
            actor: claims.actor,
            issuing_key: Some(claims.key),
            valid_until: claims.valid_until,
        })
    }
}

/// Sets the key under which a signed credential that names none was issued, by the time of its
/// issue. `users` has the credential's user under each secret, the current one first.
fn infer_issuing_keys(
    users: &mut [User],
    expires_at: UnixTime,
    context: &CredentialContext,
    now: UnixTime,
) {
    let issued_at = expires_at - context.standing.credential_ttl();
    let issuing_key = key_at(&context.keys, issued_at).map(|key| key.id);

    // Under the current secret, a time in the future comes from a clock that was wrong. Under an
    // earlier secret it marks a long-lived login from another server, which no key here has issued.
    let is_from_future = issued_at > now + MAX_ISSUE_LEAD;
    let issued_here = if is_from_future { 1 } else { users.len() };

    for user in users.iter_mut().take(issued_here) {
        user.issuing_key = issuing_key;
    }
}

/// Leaves an Allocate request pending if ais has yet to report its user's realm.
///
/// The credential has verified, so the realm was most likely created a moment ago.
fn wait_for_new_realm(
    user: &User,
    incoming: &Incoming<'_>,
    network: &mut impl Network,
) -> Result<(), Unauthenticated> {
    if incoming.request.method() != METHOD_ALLOCATE || incoming.has_waited {
        return Ok(());
    }

    let realm = user.actor.realm;
    if network.credential_context().standing.knows(realm) {
        return Ok(());
    }
    Err(defer(incoming, Awaited::Realm(realm), network))
}

/// Has the request wait for `awaited`, or refuses it if too many are waiting already.
fn defer(incoming: &Incoming<'_>, awaited: Awaited, network: &mut impl Network) -> Unauthenticated {
    if network.defer(incoming.pending(awaited)) {
        Unauthenticated::Pending
    } else {
        Unauthenticated::Refused(NO_CAPACITY)
    }
}
