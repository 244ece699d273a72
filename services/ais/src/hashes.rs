//! The hashes under which secrets are stored, and their comparison in constant time.

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

/// The length of the salt at the start of a [`salted`] hash.
const SALT_BYTES: usize = 16;
/// The length of a [`salted`] hash.
const SALTED_BYTES: usize = SALT_BYTES + 32;
/// This follows a [`salted`] hash that was made from a secret's digest, and not from its text.
const OF_DIGEST: u8 = 1;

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
    salted_bytes(secret.as_bytes())
}

/// The stored form of a secret of which only the [`sha256`] digest is known, as with actrix's.
pub(crate) fn salted_digest(digest: &[u8; 32]) -> Vec<u8> {
    let mut stored = salted_bytes(digest);
    stored.push(OF_DIGEST);
    stored
}

/// The plain SHA-256 digest, under which actrix stores its secrets and tokens.
pub(crate) fn sha256(bytes: &[u8]) -> [u8; 32] {
    Sha256::digest(bytes).into()
}

fn salted_bytes(bytes: &[u8]) -> Vec<u8> {
    let salt: [u8; SALT_BYTES] = rand::random();
    let hash = mac(&salt, bytes);
    [&salt[..], &hash[..]].concat()
}

/// Whether [`salted`] or [`salted_digest`] made `stored` from `secret`. An empty `stored` matches
/// nothing.
pub(crate) fn matches_salted(stored: &[u8], secret: &str) -> bool {
    let Some((salted, marker)) = stored.split_at_checked(SALTED_BYTES) else {
        return false;
    };
    let (salt, hash) = salted.split_at(SALT_BYTES);

    let expected = match marker {
        [] => mac(salt, secret.as_bytes()),
        [OF_DIGEST] => mac(salt, &sha256(secret.as_bytes())),
        _ => return false,
    };
    constant_time_eq(hash, &expected)
}
