//! Encrypts key material for the database.
//!
//! Each ciphertext is bound to its key's id, so material that is moved to another row does not
//! decrypt.

use actrix_host::SecretList;
use actrix_identity::KeyId;
use actrix_store::Error;
use zeroize::Zeroizing;

/// The name of the secret that encrypts keys at rest.
pub const AT_REST_SECRET: &str = "keys-at-rest";

/// Encrypts a key's material under the current secret.
pub(crate) fn encrypt(secrets: &SecretList, key: KeyId, material: &[u8]) -> Vec<u8> {
    secrets.encrypt(&label(key), material)
}

/// Decrypts a key's material with whichever of the listed secrets it was stored under.
pub(crate) fn decrypt(
    secrets: &SecretList,
    key: KeyId,
    encrypted: &[u8],
) -> Result<Zeroizing<Vec<u8>>, Error> {
    secrets.decrypt(&label(key), encrypted).ok_or_else(|| {
        Error::NeedsOperator(format!(
            "no secret in the file {AT_REST_SECRET} decrypts key {key}; \
             put back the one that it was stored under"
        ))
    })
}

/// Whether a key's material is encrypted under the current secret, and not an earlier one.
pub(crate) fn is_current(secrets: &SecretList, key: KeyId, encrypted: &[u8]) -> bool {
    secrets.is_current(&label(key), encrypted)
}

/// The associated data of a key's ciphertext. It is part of the stored format.
fn label(key: KeyId) -> String {
    format!("key {key}")
}
