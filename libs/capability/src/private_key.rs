//! The secret half of a DID: making it, signing with it, and its text form.

use std::{fmt, str::FromStr};

use base64::{Engine, prelude::BASE64_STANDARD};
use k256::ecdsa::signature::Signer;
use zeroize::Zeroizing;

use crate::{Did, Error, KeyKind, error::malformed};

/// The key that signs for a [`Did`]. Its `Debug` form shows only the DID.
#[derive(Clone)]
pub struct PrivateKey {
    secret: Secret,
    did: Did,
}

/// The signing key of each [`KeyKind`].
#[derive(Clone)]
enum Secret {
    Ed25519(ed25519_dalek::SigningKey),
    Secp256k1(k256::ecdsa::SigningKey),
}

impl PrivateKey {
    /// Makes a new random key.
    pub fn generate(kind: KeyKind) -> Self {
        // A vanishing share of all 32-byte values is not a secp256k1 key.
        loop {
            let bytes = Zeroizing::new(rand::random::<[u8; 32]>());
            if let Ok(key) = Self::from_bytes(kind, &bytes) {
                return key;
            }
        }
    }

    /// The key whose secret is `bytes`.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] for a secp256k1 secret that is zero, or not below the curve's order.
    pub fn from_bytes(kind: KeyKind, bytes: &[u8; 32]) -> Result<Self, Error> {
        match kind {
            KeyKind::Ed25519 => {
                let key = ed25519_dalek::SigningKey::from_bytes(bytes);
                let did = Did::from_public_key(kind, key.verifying_key().as_bytes());
                let secret = Secret::Ed25519(key);
                Ok(Self { secret, did })
            }
            KeyKind::Secp256k1 => {
                let key = k256::ecdsa::SigningKey::from_slice(bytes)
                    .map_err(|_| malformed("not a secp256k1 key"))?;
                let did = Did::from_public_key(kind, &key.verifying_key().to_sec1_bytes());
                let secret = Secret::Secp256k1(key);
                Ok(Self { secret, did })
            }
        }
    }

    /// The DID that this key signs for.
    pub fn did(&self) -> &Did {
        &self.did
    }

    /// Signs `message`, for [`Did::verifies`] to check. A secp256k1 signature is in DER form.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        match &self.secret {
            Secret::Ed25519(key) => key.sign(message).to_bytes().into(),
            Secret::Secp256k1(key) => {
                let signature: k256::ecdsa::Signature = key.sign(message);
                signature.to_der().as_bytes().to_vec()
            }
        }
    }

    /// The secret as `<kind>:<base64>`, which [`FromStr`] reads.
    pub fn export(&self) -> Zeroizing<String> {
        let kind = match &self.secret {
            Secret::Ed25519(_) => KeyKind::Ed25519,
            Secret::Secp256k1(_) => KeyKind::Secp256k1,
        };
        let bytes: Zeroizing<[u8; 32]> = match &self.secret {
            Secret::Ed25519(key) => Zeroizing::new(key.to_bytes()),
            Secret::Secp256k1(key) => Zeroizing::new(key.to_bytes().into()),
        };

        let encoded = BASE64_STANDARD.encode(bytes.as_slice());
        Zeroizing::new(format!("{}:{encoded}", kind.name()))
    }

    /// Reads what [`Self::export`] writes. The kind may be in either case.
    fn import(text: &str) -> Option<Self> {
        let (name, encoded) = text.trim().split_once(':')?;
        let is_named = |kind: &KeyKind| kind.name().eq_ignore_ascii_case(name);
        let kind = KeyKind::ALL.into_iter().find(is_named)?;

        let decoded = Zeroizing::new(BASE64_STANDARD.decode(encoded).ok()?);
        let bytes: &[u8; 32] = decoded.as_slice().try_into().ok()?;
        Self::from_bytes(kind, bytes).ok()
    }
}

impl FromStr for PrivateKey {
    type Err = Error;

    /// The error never quotes the text, which may be a secret.
    fn from_str(text: &str) -> Result<Self, Error> {
        Self::import(text)
            .ok_or_else(|| malformed("a private key reads ed25519:BASE64 or secp256k1:BASE64"))
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "PrivateKey({})", self.did)
    }
}
