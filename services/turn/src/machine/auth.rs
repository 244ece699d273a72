//! STUN's long-term credentials (RFC 8489, section 9.2), over both generations' user names.
//!
//! A nonce is its own expiry and a MAC that ties it to the client's address, so a challenge leaves nothing behind, and
//! only a sender that can receive at its address gets as far as having a token opened.

use std::{net::IpAddr, num::NonZeroUsize};

use actrix_cache::Lookups;
use actrix_host::{Clock, KeyedLimiter, address_key};
use actrix_identity::{
    ActorId, Claims, Credential, KeyId, Refusal,
    turn::{self, Username},
};
use hmac::{Hmac, KeyInit, Mac};
use lru::LruCache;
use parking_lot::Mutex;
use sha2::Sha256;
use stun::{
    attributes::{ATTR_MESSAGE_INTEGRITY, ATTR_NONCE, ATTR_REALM, ATTR_USERNAME},
    message::METHOD_CHANNEL_BIND,
};

use super::{Client, Network, Now, Trust, request::*};
use crate::Config;

const NONCE_SECONDS: u64 = 3600;
/// The SDKs give a channel up for good at a 438. Their other requests have fetched a new nonce within this time.
const CHANNEL_GRACE_SECONDS: u64 = 600;
const NONCE_MAC_BYTES: usize = 12;
const OPENED_TOKENS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// Whom a request has proved to come from.
#[derive(Clone)]
pub(super) struct Holder {
    pub username: Box<str>,
    pub integrity_key: [u8; 16],
    pub actor: ActorId,
    /// The key behind the credential, if it can be told.
    pub key: Option<KeyId>,
    pub valid_until: u64,
}

/// A request that waits for its token to be opened.
pub(crate) struct Opening {
    pub credential: Credential,
    pub client: Client,
    pub request: Vec<u8>,
}

pub(super) enum Halt {
    Refused(Failure),
    /// The request comes back once its token is open.
    Opening,
}

impl From<Failure> for Halt {
    fn from(failure: Failure) -> Self {
        Self::Refused(failure)
    }
}

/// One request, with where and when it came.
pub(super) struct Incoming<'a> {
    pub request: Request,
    pub bytes: &'a [u8],
    pub client: &'a Client,
    pub opened: Option<Result<Claims, Refusal>>,
    pub now: Now,
}

pub(super) struct Authenticator {
    realm: String,
    nonce_mac: Hmac<Sha256>,
    /// By user name. A hit spares only the opening: expiry and realm are judged for every allocation.
    opened: Mutex<LruCache<Box<str>, Holder>>,
    lookups: Lookups,
    openings: KeyedLimiter<IpAddr>,
}

impl Authenticator {
    pub(super) fn new(config: &Config, clock: &Clock) -> Self {
        Self {
            realm: config.stun_realm.clone(),
            nonce_mac: Hmac::new(&rand::random::<[u8; 64]>().into()),
            opened: Mutex::new(LruCache::new(OPENED_TOKENS)),
            lookups: Lookups::of("turn_credentials"),
            openings: KeyedLimiter::new(config.limits.token_openings_per_address, clock),
        }
    }

    fn nonce_mac(&self, client: &Client, expiry: &[u8]) -> Hmac<Sha256> {
        self.nonce_mac
            .clone()
            .chain_update(expiry)
            .chain_update(client.address.to_string())
    }

    /// Adds what a 401 or 438 needs for the client to try again.
    pub(super) fn challenge(&self, response: Response, client: &Client, now: Now) -> Response {
        let expiry = ((now.seconds + NONCE_SECONDS) as u32).to_be_bytes();
        let nonce = hex::encode(
            [
                &expiry,
                &self.nonce_mac(client, &expiry).finalize().into_bytes()[..NONCE_MAC_BYTES],
            ]
            .concat(),
        );
        response
            .with_raw(ATTR_REALM, self.realm.as_bytes())
            .with_raw(ATTR_NONCE, nonce.as_bytes())
    }

    fn is_fresh(&self, nonce: &[u8], client: &Client, at: u64) -> bool {
        let mut bytes = [0; 4 + NONCE_MAC_BYTES];
        hex::decode_to_slice(nonce, &mut bytes).is_ok()
            && bytes.split_first_chunk().is_some_and(|(expiry, mac)| {
                at <= u32::from_be_bytes(*expiry).into()
                    && self
                        .nonce_mac(client, expiry)
                        .verify_truncated_left(mac)
                        .is_ok()
            })
    }

    /// Who signed the request. `holder` is that of the client's allocation, whose key needs no looking up again.
    pub(super) fn authenticate(
        &self,
        incoming: &mut Incoming<'_>,
        holder: Option<&Holder>,
        network: &mut impl Network,
    ) -> Result<Holder, Halt> {
        let request = &mut incoming.request;
        request.get(ATTR_MESSAGE_INTEGRITY).ok_or(UNAUTHENTICATED)?;
        let [Some(username), Some(_), Some(nonce)] =
            [ATTR_USERNAME, ATTR_REALM, ATTR_NONCE].map(|kind| request.get(kind))
        else {
            return Err(BAD_REQUEST.into());
        };
        let grace = if request.method() == METHOD_CHANNEL_BIND {
            CHANNEL_GRACE_SECONDS
        } else {
            0
        };
        if !self.is_fresh(
            nonce,
            incoming.client,
            incoming.now.seconds.saturating_sub(grace),
        ) {
            return Err(STALE_NONCE.into());
        }
        let username: Box<str> = str::from_utf8(username)
            .map_err(|_| UNAUTHENTICATED)?
            .into();
        let candidates = match holder.filter(|holder| holder.username == username) {
            Some(holder) => vec![holder.clone()],
            None => match Username::parse(&username).ok_or(UNAUTHENTICATED)? {
                Username::Signed {
                    expires_at,
                    actor,
                    key,
                } => self.signed(&username, expires_at, &actor, key, &network.trust()),
                Username::Sealed { realm, credential } => {
                    vec![
                        Some(self.sealed(username, credential, incoming, network)?)
                            .filter(|holder| holder.actor.realm == realm)
                            .ok_or(UNAUTHENTICATED)?,
                    ]
                }
            },
        };
        Ok(candidates
            .into_iter()
            .find(|holder| incoming.request.is_signed_with(&holder.integrity_key))
            .ok_or(UNAUTHENTICATED)?)
    }

    /// One candidate for each accepted secret.
    fn signed(
        &self,
        username: &str,
        expires_at: u64,
        actor: &ActorId,
        key: Option<KeyId>,
        trust: &Trust,
    ) -> Vec<Holder> {
        let issued_at = expires_at.saturating_sub(trust.standing.credential_ttl());
        let holder = |secret| Holder {
            username: username.into(),
            integrity_key: turn::integrity_key(
                username,
                &self.realm,
                &turn::signed_password(secret, username),
            ),
            actor: actor.clone(),
            key: key.or_else(|| Some(turn::key_at(&trust.keys, issued_at)?.id)),
            valid_until: expires_at.saturating_sub(1),
        };
        trust.secrets.accepted().map(holder).collect()
    }

    fn sealed(
        &self,
        username: Box<str>,
        credential: Credential,
        incoming: &mut Incoming<'_>,
        network: &mut impl Network,
    ) -> Result<Holder, Halt> {
        if let Some(opened) = incoming.opened.take() {
            let claims = opened.map_err(|refusal| {
                if refusal.code >= 500 {
                    KEY_UNAVAILABLE
                } else {
                    UNAUTHENTICATED
                }
            })?;
            let password = turn::sealed_password(claims.psk.as_ref().ok_or(UNAUTHENTICATED)?);
            let integrity_key = turn::integrity_key(&username, &self.realm, &password);
            let holder = Holder {
                username,
                integrity_key,
                actor: claims.actor,
                key: Some(claims.key),
                valid_until: claims.valid_until,
            };
            self.opened
                .lock()
                .put(holder.username.clone(), holder.clone());
            return Ok(holder);
        }
        if let Some(holder) = self.opened.lock().get(&username) {
            self.lookups.hits.inc();
            return Ok(holder.clone());
        }
        self.lookups.misses.inc();
        let opening = Opening {
            credential,
            client: *incoming.client,
            request: incoming.bytes.into(),
        };
        let waits = self
            .openings
            .allows(address_key(incoming.client.address.ip()))
            && network.open_token(opening);
        Err(if waits {
            Halt::Opening
        } else {
            NO_CAPACITY.into()
        })
    }
}

impl Holder {
    /// Whether it may make a new allocation now.
    pub(super) fn check(
        &self,
        Trust { keys, standing, .. }: &Trust,
        now: u64,
    ) -> Result<(), Failure> {
        let key_state = self.key.map(|key| keys.state(key, now));
        // A signed credential's key is only inferred, so its mere age is not held against it.
        let key_ended = key_state.is_some_and(|state| match self.actor.generation() {
            actrix_identity::Generation::Sealed => !state.verifies(),
            actrix_identity::Generation::Signed => state == actrix_identity::KeyState::Revoked,
        });
        match standing.check(&self.actor, now) {
            Err(refusal) if refusal.code == 403 => Err(REALM_UNUSABLE),
            Ok(()) if !key_ended && now <= self.valid_until => Ok(()),
            _ => Err(CREDENTIAL_ENDED),
        }
    }
}
