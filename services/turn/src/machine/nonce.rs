//! The nonces of STUN's long-term credential mechanism (RFC 8489, section 9.2).
//!
//! A nonce is its own expiry time, followed by a MAC that ties it to the client's address, in hex.
//! A challenge therefore leaves no state behind, and only a sender that can receive at its address
//! can present a valid nonce.

use std::{net::SocketAddr, time::Duration};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::time::MonotonicTime;

/// A server should expire a nonce at least once an hour (RFC 8656, section 5).
const NONCE_LIFETIME: Duration = Duration::from_secs(3600);
/// The size of the expiry time in a nonce, which is a big-endian number of seconds.
const EXPIRY_BYTES: usize = 4;
/// How much of the HMAC a nonce keeps.
const MAC_BYTES: usize = 12;

/// Issues and checks nonces, under a random key that lasts as long as the process.
pub(super) struct Nonces {
    /// An HMAC that has been given its key and no input.
    keyed_mac: Hmac<Sha256>,
}

impl Nonces {
    pub(super) fn new() -> Self {
        let key: [u8; 64] = rand::random();
        Self {
            keyed_mac: Hmac::new(&key.into()),
        }
    }

    /// Makes a nonce that only `client` can use.
    pub(super) fn issue(&self, client: SocketAddr, now: MonotonicTime) -> String {
        let valid_until = now + NONCE_LIFETIME;
        let expiry = (valid_until.as_secs() as u32).to_be_bytes();
        let mac = self.mac(client, &expiry).finalize().into_bytes();

        let mut nonce = [0; EXPIRY_BYTES + MAC_BYTES];
        nonce[..EXPIRY_BYTES].copy_from_slice(&expiry);
        nonce[EXPIRY_BYTES..].copy_from_slice(&mac[..MAC_BYTES]);
        hex::encode(nonce)
    }

    /// Whether this server issued `nonce` to `client`, and it had not expired at `time`.
    pub(super) fn is_valid(&self, nonce: &[u8], client: SocketAddr, time: MonotonicTime) -> bool {
        let mut decoded = [0; EXPIRY_BYTES + MAC_BYTES];
        if hex::decode_to_slice(nonce, &mut decoded).is_err() {
            return false;
        }
        let Some((expiry, mac)) = decoded.split_first_chunk::<EXPIRY_BYTES>() else {
            return false;
        };

        let valid_until = MonotonicTime::from_secs(u32::from_be_bytes(*expiry).into());
        if time > valid_until {
            return false;
        }
        self.mac(client, expiry).verify_truncated_left(mac).is_ok()
    }

    /// The HMAC over a nonce's expiry time and its client's address.
    fn mac(&self, client: SocketAddr, expiry: &[u8; EXPIRY_BYTES]) -> Hmac<Sha256> {
        let mut mac = self.keyed_mac.clone();
        mac.update(expiry);
        mac.update(client.to_string().as_bytes());
        mac
    }
}
