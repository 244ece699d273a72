use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

const SALT_BYTES: usize = 16;

/// Names a random secret, or anything else, without revealing it. No two lists of parts share a digest.
pub(crate) fn digest(parts: &[&[u8]]) -> Vec<u8> {
    let absorb = |hash: Sha256, part: &&[u8]| {
        hash.chain_update((part.len() as u64).to_be_bytes())
            .chain_update(part)
    };
    parts.iter().fold(Sha256::new(), absorb).finalize().to_vec()
}

pub(crate) fn mac(key: &[u8], message: &[u8]) -> [u8; 32] {
    #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
    Hmac::<Sha256>::new_from_slice(key)
        .expect("any length")
        .chain_update(message)
        .finalize()
        .into_bytes()
        .into()
}

pub(crate) fn same(a: &[u8], b: &[u8]) -> bool {
    a.ct_eq(b).into()
}

/// For a secret that a person may have chosen: a salt, then the hash.
pub(crate) fn salted(secret: &str) -> Vec<u8> {
    let salt: [u8; SALT_BYTES] = rand::random();
    [&salt[..], &mac(&salt, secret.as_bytes())].concat()
}

pub(crate) fn matches_salted(stored: &[u8], secret: &str) -> bool {
    stored
        .split_at_checked(SALT_BYTES)
        .is_some_and(|(salt, hash)| same(hash, &mac(salt, secret.as_bytes())))
}
