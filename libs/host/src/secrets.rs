//! The directory of secrets, and encryption under the secrets in it.
//!
//! Each file holds one secret a line, with the current one first. The others are still accepted, so
//! that a secret can be changed without an outage.

use std::{
    iter,
    path::{Path, PathBuf},
    sync::Arc,
};

use aes_gcm::{
    Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{FileError, Watched, watched::WeakWatched, write_private};

/// The first byte of an encrypted record. The nonce follows it, and then AES-256-GCM's output.
const RECORD_VERSION: u8 = 1;
const NONCE_BYTES: usize = 12;

/// This is hashed in front of a secret to make its encryption key, so that the key differs from
/// anything else that is derived from the same secret.
const KEY_DERIVATION_PREFIX: &str = "actrix-mesh encryption v1\n";

/// Makes a secret of 32 random bytes, as text that needs no escaping in a URL, a header or a shell.
pub fn random_secret() -> String {
    let encoded = BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>());
    // A leading hyphen would be read as a command-line flag.
    encoded.replace('-', "_")
}

/// A directory that holds one file for each named secret.
#[derive(Clone, Debug)]
pub struct SecretDir {
    path: PathBuf,
    /// The files that are being followed, through this value or a clone of it.
    watched: Arc<Mutex<Vec<WeakWatched<SecretList>>>>,
}

impl SecretDir {
    /// Names the directory. It is neither read nor created yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            watched: Arc::default(),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Creates the file `name` with a random secret. Returns false if the file exists already.
    pub fn generate(&self, name: &str) -> Result<bool, FileError> {
        let path = self.path.join(name);
        let line = format!("{}\n", random_secret());
        write_private(&path, line.as_bytes())
    }

    /// Reads the file `name`, and follows its changes. Fails if it is missing or holds no secret.
    pub fn watch(&self, name: &str) -> Result<Watched<SecretList>, FileError> {
        let path = self.path.join(name);
        if !path.exists() {
            let advice = "this secret is missing; point secrets.dir at a directory that \
                          `actrix-mesh secrets init` filled";
            return Err(FileError::new(&path, advice));
        }

        let secrets = Watched::load([path.clone()], move |[text]| {
            SecretList::parse(text).ok_or_else(|| FileError::new(&path, "the secret file is empty"))
        })?;

        let mut watched = self.watched.lock();
        watched.retain(|file| file.upgrade().is_some());
        watched.push(secrets.downgrade());
        Ok(secrets)
    }

    /// Why one of the files that are being followed has become unusable, if one has.
    pub fn problem(&self) -> Option<FileError> {
        let watched = self.watched.lock();
        watched.iter().find_map(|file| file.upgrade()?.problem())
    }
}

/// The secrets of one file. `Debug` does not show them.
#[derive(Debug)]
pub struct SecretList {
    /// The secret on the first line, with which everything new is signed or encrypted.
    current: SecretString,
    /// The secrets on the later lines, which are only accepted.
    others: Vec<SecretString>,
}

impl SecretList {
    /// Reads one secret from each line that is not blank. Returns `None` if there is no such line.
    pub fn parse(text: &str) -> Option<Self> {
        let lines = text.lines().map(str::trim);
        let mut secrets = lines
            .filter(|line| !line.is_empty())
            .map(SecretString::from);

        let current = secrets.next()?;
        Some(Self {
            current,
            others: secrets.collect(),
        })
    }

    /// The secret to sign and encrypt with.
    pub fn current(&self) -> &str {
        self.current.expose_secret()
    }

    /// Every secret to verify and decrypt with, the current one first.
    pub fn accepted(&self) -> impl Iterator<Item = &str> {
        let secrets = iter::once(&self.current).chain(&self.others);
        secrets.map(ExposeSecret::expose_secret)
    }

    /// Encrypts a record under the current secret.
    ///
    /// The result decrypts only with the same `label`, so one record cannot pass for another.
    pub fn encrypt(&self, label: &str, plaintext: &[u8]) -> Vec<u8> {
        let nonce: [u8; NONCE_BYTES] = rand::random();
        let payload = Payload {
            msg: plaintext,
            aad: label.as_bytes(),
        };
        #[expect(
            clippy::expect_used,
            reason = "AES-GCM refuses only messages over 64 GiB"
        )]
        let ciphertext = cipher_for(self.current())
            .encrypt(&nonce.into(), payload)
            .expect("the message is small");

        [[RECORD_VERSION].as_slice(), &nonce, &ciphertext].concat()
    }

    /// Decrypts a record with the first secret that fits. Returns `None` if none does.
    pub fn decrypt(&self, label: &str, record: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        self.accepted()
            .find_map(|secret| decrypt_with(secret, label, record))
    }

    /// Whether the record is encrypted under the current secret, and so needs none of the others.
    pub fn is_current(&self, label: &str, record: &[u8]) -> bool {
        decrypt_with(self.current(), label, record).is_some()
    }
}

/// Derives the encryption key of a secret.
fn cipher_for(secret: &str) -> Aes256Gcm {
    let key = Sha256::new()
        .chain_update(KEY_DERIVATION_PREFIX)
        .chain_update(secret)
        .finalize();
    Aes256Gcm::new(&key)
}

/// Returns `None` if the record is damaged, or was encrypted under another secret or label.
fn decrypt_with(secret: &str, label: &str, record: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let rest = record.strip_prefix(&[RECORD_VERSION])?;
    let (&nonce, ciphertext) = rest.split_first_chunk::<NONCE_BYTES>()?;

    let payload = Payload {
        msg: ciphertext,
        aad: label.as_bytes(),
    };
    let plaintext = cipher_for(secret).decrypt(&nonce.into(), payload).ok()?;
    Some(Zeroizing::new(plaintext))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_decrypts_under_any_listed_secret_and_only_its_own_label() {
        let before_change = SecretList::parse("old\n").unwrap();
        let record = before_change.encrypt("key 1", b"material");

        let during_change = SecretList::parse(" new \n\nold").unwrap();
        let plaintext = during_change.decrypt("key 1", &record).unwrap();
        assert_eq!(plaintext.as_slice(), b"material");
        assert!(!during_change.is_current("key 1", &record));
        assert!(during_change.decrypt("key 2", &record).is_none());

        let after_change = SecretList::parse("new").unwrap();
        assert!(after_change.decrypt("key 1", &record).is_none());
    }

    #[test]
    fn debug_output_hides_the_secrets() {
        let secrets = SecretList::parse("hunter2\nhunter1").unwrap();
        let printed = format!("{secrets:?}");
        assert!(!printed.contains("hunter"));
    }
}
