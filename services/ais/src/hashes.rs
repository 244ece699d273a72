//! The hashes under which secrets are stored, and their comparison in constant time.

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

/// The length of the salt at the start of a [`salted`] hash.
const SALT_BYTES: usize = 16;

/// The SHA-256 digest of a list of parts, which names a random secret without revealing it.
///
/// Each part is preceded by its length, so no two lists share a digest.
pub(crate) fn digest(parts: &[&[u8]]) -> Vec<u8> {
    let mut hash = Sha256::new();
    for part in parts {
        let length = part.len() as u64;
        hash.update(length.to_be_bytes());
        hash.update(part);
    }
    hash.finalize().to_vec()
}

/// The HMAC-SHA-256 of `message` under `key`.
pub(crate) fn mac(key: &[u8], message: &[u8]) -> [u8; 32] {
    #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
    let mut mac = Hmac::<Sha256>::new_from_slice(key).expect("any length");
    mac.update(message);
    mac.finalize().into_bytes().into()
}

/// Compares two values in a time that does not reveal where they differ.
pub(crate) fn constant_time_eq(left: &[u8], right: &[u8]) -> bool {
    left.ct_eq(right).into()
}

/// The stored form of a secret that a person may have chosen: a random salt, then the hash.
pub(crate) fn salted(secret: &str) -> Vec<u8> {
    let salt: [u8; SALT_BYTES] = rand::random();
    let hash = mac(&salt, secret.as_bytes());
    [&salt[..], &hash[..]].concat()
}

/// Whether [`salted`] made `stored` from `secret`. An empty `stored` matches nothing.
pub(crate) fn matches_salted(stored: &[u8], secret: &str) -> bool {
    let Some((salt, hash)) = stored.split_at_checked(SALT_BYTES) else {
        return false;
    };
    constant_time_eq(hash, &mac(salt, secret.as_bytes()))
}
