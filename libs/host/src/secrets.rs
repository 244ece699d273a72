//! The directory of secrets. Each file holds one secret a line, the current one first; the others are still
//! accepted, so that a secret can change without an outage.

use std::path::{Path, PathBuf};

use aes_gcm::{
    Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{FileError, Watched, write_private};

/// The layout of what [`SecretList::encrypt`] writes: this byte, a 12-byte nonce, then AES-256-GCM.
const CIPHERTEXT_VERSION: u8 = 1;

/// 256 random bits as text that needs no escaping in a URL, a header or a shell.
pub fn random_secret() -> String {
    // A leading hyphen would read as a command-line flag.
    BASE64_URL_SAFE_NO_PAD
        .encode(rand::random::<[u8; 32]>())
        .replace('-', "_")
}

#[derive(Clone, Debug)]
pub struct SecretDir(PathBuf);

impl SecretDir {
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Makes the secret `name` unless it exists, and says whether it did.
    pub fn generate(&self, name: &str) -> Result<bool, FileError> {
        write_private(
            &self.0.join(name),
            format!("{}\n", random_secret()).as_bytes(),
        )
    }

    pub fn watch(&self, name: &str) -> Result<Watched<SecretList>, FileError> {
        let path = self.0.join(name);
        if !path.exists() {
            let advice = "this secret is missing; point secrets.dir at a directory that `actrix-mesh secrets init` filled";
            return Err(FileError::new(&path, advice));
        }
        Watched::load([path.clone()], move |texts| {
            SecretList::parse(&texts[0])
                .ok_or_else(|| FileError::new(&path, "the secret file is empty"))
        })
    }
}

/// The secrets of one file.
#[derive(Debug)]
pub struct SecretList {
    current: SecretString,
    others: Vec<SecretString>,
}

impl SecretList {
    /// `None` if the text holds no secret.
    pub fn parse(text: &str) -> Option<Self> {
        let mut secrets = text
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .map(SecretString::from);
        Some(Self {
            current: secrets.next()?,
            others: secrets.collect(),
        })
    }

    pub fn current(&self) -> &str {
        self.current.expose_secret()
    }

    /// The current secret, then the others.
    pub fn accepted(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&self.current)
            .chain(&self.others)
            .map(ExposeSecret::expose_secret)
    }

    /// Encrypts under the current secret. The result decrypts only under the same `label`, so that one record
    /// cannot be passed off as another.
    pub fn encrypt(&self, label: &str, plain: &[u8]) -> Vec<u8> {
        let nonce: [u8; 12] = rand::random();
        #[expect(
            clippy::expect_used,
            reason = "AES-GCM refuses only messages over 64 GiB"
        )]
        let sealed = cipher(self.current())
            .encrypt(
                &nonce.into(),
                Payload {
                    msg: plain,
                    aad: label.as_bytes(),
                },
            )
            .expect("the message is small");
        [&[CIPHERTEXT_VERSION][..], &nonce, &sealed].concat()
    }

    /// `None` if no secret of the list decrypts it.
    pub fn decrypt(&self, label: &str, encrypted: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        self.accepted()
            .find_map(|secret| decrypt(secret, label, encrypted))
    }

    /// Whether the current secret decrypts it.
    pub fn is_current(&self, label: &str, encrypted: &[u8]) -> bool {
        decrypt(self.current(), label, encrypted).is_some()
    }
}

fn cipher(secret: &str) -> Aes256Gcm {
    Aes256Gcm::new(
        &Sha256::new()
            .chain_update("actrix-mesh encryption v1\n")
            .chain_update(secret)
            .finalize(),
    )
}

fn decrypt(secret: &str, label: &str, encrypted: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let (nonce, sealed) = encrypted
        .strip_prefix(&[CIPHERTEXT_VERSION])?
        .split_first_chunk::<12>()?;
    cipher(secret)
        .decrypt(
            &(*nonce).into(),
            Payload {
                msg: sealed,
                aad: label.as_bytes(),
            },
        )
        .ok()
        .map(Zeroizing::new)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_decrypts_under_any_listed_secret_and_only_its_own_label() {
        let encrypted = SecretList::parse("old\n")
            .unwrap()
            .encrypt("key 1", b"material");
        let changing = SecretList::parse(" new \n\nold").unwrap();
        assert_eq!(
            changing.decrypt("key 1", &encrypted).unwrap().as_slice(),
            b"material"
        );
        assert!(!changing.is_current("key 1", &encrypted));
        assert!(changing.decrypt("key 2", &encrypted).is_none());
        assert!(
            SecretList::parse("new")
                .unwrap()
                .decrypt("key 1", &encrypted)
                .is_none()
        );
    }

    #[test]
    fn debug_output_hides_the_secrets() {
        assert!(
            !format!("{:?}", SecretList::parse("hunter2\nhunter1").unwrap()).contains("hunter")
        );
    }
}
