//! The nonce that makes each request to publish a package good only once.
//!
//! Anyone may ask for a nonce, so none is stored until it is used. Instead a nonce carries its own
//! state: 8 bytes of expiry and 8 random bytes, followed by 16 bytes of a MAC of them.

use std::time::Duration;

use actrix_identity::Refusal;
use actrix_time::UnixTime;

use crate::{hashes, nonces::Nonce};

/// How long a manufacturer has to use a nonce.
const NONCE_TTL: Duration = Duration::from_secs(300);
/// The length of the expiry and the random bytes together.
const PAYLOAD_BYTES: usize = 16;
const MAC_BYTES: usize = 16;

/// A new nonce for the manufacturer that has this `nonce_key`.
pub(super) fn create(nonce_key: &[u8], now: UnixTime) -> Vec<u8> {
    let expiry = (now + NONCE_TTL).as_secs().to_be_bytes();
    let random: [u8; 8] = rand::random();
    with_mac(nonce_key, &[expiry, random].concat())
}

/// Checks that `presented` was made with `nonce_key` and has not expired.
///
/// Whether it has been used before is found when the caller spends the result.
pub(super) fn verify(nonce_key: &[u8], presented: &[u8], now: UnixTime) -> Result<Nonce, Refusal> {
    match authentic_expiry(nonce_key, presented) {
        Some(expires_at) if now <= expires_at => Ok(Nonce {
            digest: hashes::digest(&[b"publish", presented]),
            expires_at,
            if_used: Refusal::unauthenticated("nonce: it has been used before"),
        }),
        _ => Err(Refusal::unauthenticated(
            "nonce: it is unknown or has expired",
        )),
    }
}

/// The expiry that `presented` states, if its MAC was made with `nonce_key`.
fn authentic_expiry(nonce_key: &[u8], presented: &[u8]) -> Option<UnixTime> {
    let payload = presented.get(..PAYLOAD_BYTES)?;
    if !hashes::constant_time_eq(presented, &with_mac(nonce_key, payload)) {
        return None;
    }
    let expiry = u64::from_be_bytes(*payload.first_chunk()?);
    Some(UnixTime::from_secs(expiry))
}

/// `payload`, followed by its MAC.
fn with_mac(nonce_key: &[u8], payload: &[u8]) -> Vec<u8> {
    let mac = hashes::mac(nonce_key, payload);
    [payload, &mac[..MAC_BYTES]].concat()
}
