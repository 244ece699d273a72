//! The renewal token, with which a signed actor gets a new credential.
//!
//! Only a digest of the token is stored. Near its expiry the token gets a successor, which is
//! derived from it and a stored salt, and both work until the old one expires. So a renewal whose
//! reply was lost can simply be repeated.

use actrix_identity::Refusal;
use actrix_store::{Db, Error, Store, execute};
use actrix_time::UnixTime;
use diesel::{ExpressionMethods, QueryDsl, update};

use crate::{
    hashes, imported,
    registrations::{Registration, RenewalTokens},
    tables::actors,
};

/// A renewal token, as an actor holds it.
pub(super) struct RenewalToken([u8; 32]);

/// A token that was issued for a registration. It may have expired.
pub(super) struct KnownToken {
    pub kind: TokenKind,
    pub expires_at: UnixTime,
}

/// Which of a registration's tokens an actor has presented.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TokenKind {
    /// It is the newest token of the registration.
    Current,
    /// It has been succeeded by the newest.
    Previous,
    /// actrix issued it.
    Imported,
}

impl RenewalToken {
    /// The first token of a new registration.
    pub(super) fn random() -> Self {
        Self(rand::random())
    }

    /// Reads the `renewal_token` field of a request.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, Refusal> {
        match bytes.try_into() {
            Ok(token) => Ok(Self(token)),
            Err(_) => Err(Refusal::invalid("renewal_token", "it must be 32 bytes")),
        }
    }

    /// The token's bytes, for the reply to the actor.
    pub(super) fn to_vec(&self) -> Vec<u8> {
        self.0.to_vec()
    }

    /// The digest under which the token is stored.
    pub(super) fn digest(&self) -> Vec<u8> {
        hashes::digest(&[&self.0])
    }

    /// What a new registration stores of its first token.
    pub(super) fn to_stored(&self) -> RenewalTokens {
        RenewalTokens::starting_with(self.digest())
    }

    /// The token that follows this one. It is the same each time that it is asked for.
    pub(super) fn successor(&self, stored: &RenewalTokens) -> Self {
        Self(hashes::mac(&stored.salt, &self.0))
    }

    /// The digest under which actrix stored the token, if it is one of actrix's.
    pub(super) fn imported_digest(&self) -> [u8; 32] {
        hashes::sha256(&self.0)
    }

    /// Which of the registration's own two tokens this is, if it is either.
    pub(super) fn find_in(&self, registration: &Registration) -> Option<KnownToken> {
        let stored = registration.renewal_tokens.as_ref()?;
        let digest = self.digest();
        if hashes::constant_time_eq(&digest, &stored.current_digest) {
            return Some(KnownToken {
                kind: TokenKind::Current,
                expires_at: registration.expires_at,
            });
        }

        let previous = stored.previous.as_ref()?;
        hashes::constant_time_eq(&digest, &previous.digest).then_some(KnownToken {
            kind: TokenKind::Previous,
            expires_at: previous.until,
        })
    }
}

/// A renewal token as it is given to an actor.
pub(super) struct IssuedToken {
    pub token: RenewalToken,
    pub expires_at: UnixTime,
}

/// Finds `presented` among the registration's own tokens, or else among those from actrix.
pub(super) async fn identify(
    store: &Store,
    registration: &Registration,
    presented: &RenewalToken,
) -> Result<Option<KnownToken>, Error> {
    if let Some(known) = presented.find_in(registration) {
        return Ok(Some(known));
    }

    let mut db = store.read().await?;
    let digest = presented.imported_digest();
    let expiry = imported::token_expiry(&mut db, registration.serial, &digest).await?;
    Ok(expiry.map(|expires_at| KnownToken {
        kind: TokenKind::Imported,
        expires_at,
    }))
}

/// Makes the successor of `presented` the registration's token, which lasts until `expires_at`.
///
/// It changes nothing, and returns false, if the registration has been revoked or its token has
/// been replaced since it was read.
pub(super) async fn store_successor(
    db: &mut Db,
    registration: &Registration,
    presented: &RenewalToken,
    presented_until: UnixTime,
    expires_at: UnixTime,
) -> Result<bool, Error> {
    let Some(stored) = &registration.renewal_tokens else {
        return Ok(false);
    };
    let successor_digest = presented.successor(stored).digest();

    // A request that races with this one writes the same successor, so either may win.
    let expected_digests = [&stored.current_digest, &successor_digest];
    let unchanged_actor = actors::table
        .find(registration.serial as i64)
        .filter(actors::token_digest.eq_any(expected_digests));
    let replacement = update(unchanged_actor).set((
        actors::token_digest.eq(&successor_digest),
        actors::expires_at.eq(expires_at.as_i64()),
        actors::previous_token_digest.eq(presented.digest()),
        actors::previous_until.eq(presented_until.as_i64()),
    ));
    Ok(execute!(db, replacement)? == 1)
}
