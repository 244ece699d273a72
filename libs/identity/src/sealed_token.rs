//! The layout of a sealed credential's token before it is encrypted.
//!
//! Encryption with ECIES hides a token but does not authenticate it: whoever can open tokens could
//! also seal one. So a token is signed with P-256 first, and only the issuing service, ais, holds
//! that key.
//!
//! | Bytes | Content |
//! |---|---|
//! | 1 | the version of this layout, 1 |
//! | 4, 4, 8, 8 | the key id, realm, serial and last valid second, all big-endian |
//! | 32 | the actor's pre-shared key |
//! | up to 65 | the actor's type as text |
//! | 64 | an ECDSA P-256 signature of all of the above |

use actrix_time::UnixTime;
use p256::ecdsa::{
    Signature, SigningKey, VerifyingKey,
    signature::{Signer, Verifier},
};
use zeroize::Zeroizing;

use crate::{ActorId, Claims, KeyId, Psk, RealmId};

/// The longest encrypted token that fits in a TURN user name that the SDK will send.
pub(crate) const MAX_TOKEN_BYTES: usize = 440;

const LAYOUT_VERSION: u8 = 1;
const SIGNATURE_BYTES: usize = 64;

/// Lays out a token and signs it. The result holds `psk` in the clear, and must be encrypted.
pub(crate) fn write_signed(
    signing_key: &SigningKey,
    key: KeyId,
    actor: &ActorId,
    psk: &Psk,
    valid_until: UnixTime,
) -> Zeroizing<Vec<u8>> {
    // The buffer never has to grow, which would leave an unwiped copy of the secret behind.
    let mut token = Zeroizing::new(Vec::with_capacity(MAX_TOKEN_BYTES));
    token.push(LAYOUT_VERSION);
    token.extend(key.0.to_be_bytes());
    token.extend(actor.realm.0.to_be_bytes());
    token.extend(actor.serial.to_be_bytes());
    token.extend(valid_until.as_secs().to_be_bytes());
    token.extend(psk.expose());
    token.extend(actor.actor_type.as_str().as_bytes());

    let signature: Signature = signing_key.sign(&token);
    token.extend(signature.to_bytes());
    token
}

/// Reads a decrypted token. Returns `None` if its signature is wrong or its layout is unknown.
pub(crate) fn read_signed(verifying_key: &VerifyingKey, token: &[u8]) -> Option<Claims> {
    let (body, signature) = token.split_last_chunk::<SIGNATURE_BYTES>()?;
    let signature = Signature::from_slice(signature).ok()?;
    verifying_key.verify(body, &signature).ok()?;

    let rest = body.strip_prefix(&[LAYOUT_VERSION])?;
    let (key, rest) = rest.split_first_chunk()?;
    let (realm, rest) = rest.split_first_chunk()?;
    let (serial, rest) = rest.split_first_chunk()?;
    let (valid_until, rest) = rest.split_first_chunk()?;
    let (psk, actor_type) = rest.split_first_chunk()?;
    let actor_type = str::from_utf8(actor_type).ok()?;

    let actor = ActorId {
        realm: RealmId(u32::from_be_bytes(*realm)),
        serial: u64::from_be_bytes(*serial),
        actor_type: actor_type.parse().ok()?,
    };
    Some(Claims {
        actor,
        key: KeyId(u32::from_be_bytes(*key)),
        valid_until: UnixTime::from_secs(u64::from_be_bytes(*valid_until)),
        psk: Some(Psk::from(*psk)),
    })
}
