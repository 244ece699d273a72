//! `did:key`, for Ed25519 and secp256k1.

use std::{fmt, str::FromStr};

use base64::{Engine, prelude::BASE64_STANDARD};
use k256::ecdsa::signature::{Signer, Verifier};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Error, error::malformed};

const PREFIX: &str = "did:key:z";
const MAX_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyKind {
    Ed25519,
    Secp256k1,
}

impl KeyKind {
    const ALL: [Self; 2] = [Self::Ed25519, Self::Secp256k1];

    /// What stands before the key in a DID (its multicodec), and in libp2p's protobuf.
    fn prefixes(self) -> ([u8; 2], [u8; 4]) {
        match self {
            Self::Ed25519 => ([0xed, 0x01], [0x08, 0x01, 0x12, 32]),
            Self::Secp256k1 => ([0xe7, 0x01], [0x08, 0x02, 0x12, 33]),
        }
    }

    fn public_bytes(self) -> usize {
        self.prefixes().1[3].into()
    }

    fn name(self) -> &'static str {
        match self {
            Self::Ed25519 => "ed25519",
            Self::Secp256k1 => "secp256k1",
        }
    }
}

/// A decentralised identifier. DIDs are compared as text; only a `did:key` of a known kind can sign.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Did(String);

impl Did {
    fn of(kind: KeyKind, public_key: &[u8]) -> Self {
        Self(format!(
            "{PREFIX}{}",
            bs58::encode([&kind.prefixes().0, public_key].concat()).into_string()
        ))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn public_key(&self) -> Option<(KeyKind, Vec<u8>)> {
        let mut bytes = bs58::decode(self.0.strip_prefix(PREFIX)?).into_vec().ok()?;
        let fits = |kind: &KeyKind| {
            bytes.starts_with(&kind.prefixes().0) && bytes.len() == 2 + kind.public_bytes()
        };
        let kind = KeyKind::ALL.into_iter().find(fits)?;
        bytes.drain(..2);
        Some((kind, bytes))
    }

    /// Whether `signature` is this DID's over `message`.
    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        let verify = || match self.public_key()? {
            (KeyKind::Ed25519, key) => {
                let key = ed25519_dalek::VerifyingKey::try_from(key.as_slice())
                    .ok()
                    .filter(|key| !key.is_weak())?;
                key.verify(message, &signature.try_into().ok()?).ok()
            }
            (KeyKind::Secp256k1, key) => {
                // Other signers do not keep to the lower half; nothing here tells tokens apart by their signature.
                let signature = k256::ecdsa::Signature::from_der(signature)
                    .ok()?
                    .normalize_s();
                k256::ecdsa::VerifyingKey::from_sec1_bytes(&key)
                    .ok()?
                    .verify(message, &signature)
                    .ok()
            }
        };
        verify().is_some()
    }

    /// The key as an actor's id: base32 of libp2p's protobuf.
    pub(crate) fn to_actor_id(&self) -> Option<String> {
        let (kind, key) = self.public_key()?;
        Some(data_encoding::BASE32.encode(&[&kind.prefixes().1, key.as_slice()].concat()))
    }

    pub(crate) fn from_actor_id(id: &str) -> Option<Self> {
        let bytes = data_encoding::BASE32.decode(id.as_bytes()).ok()?;
        KeyKind::ALL.into_iter().find_map(|kind| {
            let key = bytes
                .strip_prefix(&kind.prefixes().1)
                .filter(|key| key.len() == kind.public_bytes())?;
            Some(Self::of(kind, key))
        })
    }
}

impl TryFrom<String> for Did {
    type Error = Error;

    /// Takes any DID: a token may name one whose key cannot be read here.
    fn try_from(text: String) -> Result<Self, Error> {
        let usable = text.starts_with("did:")
            && text.len() <= MAX_BYTES
            && text.bytes().all(|byte| byte.is_ascii_graphic());
        if usable {
            Ok(Self(text))
        } else {
            Err(malformed(
                "a DID starts with did: and is at most 256 visible ASCII characters",
            ))
        }
    }
}

impl FromStr for Did {
    type Err = Error;

    /// Takes only a DID that can sign, so that a mistyped one is noticed.
    fn from_str(text: &str) -> Result<Self, Error> {
        let did = Self::try_from(text.trim().to_owned())
            .ok()
            .filter(|did| did.public_key().is_some());
        did.ok_or_else(|| malformed("this is not a did:key of an Ed25519 or secp256k1 key"))
    }
}

impl fmt::Display for Did {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The key behind a DID.
#[derive(Clone)]
pub struct PrivateKey {
    secret: Secret,
    did: Did,
}

#[derive(Clone)]
enum Secret {
    Ed25519(ed25519_dalek::SigningKey),
    Secp256k1(k256::ecdsa::SigningKey),
}

impl PrivateKey {
    pub fn generate(kind: KeyKind) -> Self {
        loop {
            if let Ok(key) = Self::from_bytes(kind, &Zeroizing::new(rand::random())) {
                return key;
            }
        }
    }

    pub fn from_bytes(kind: KeyKind, bytes: &[u8; 32]) -> Result<Self, Error> {
        Ok(match kind {
            KeyKind::Ed25519 => {
                let key = ed25519_dalek::SigningKey::from_bytes(bytes);
                Self {
                    did: Did::of(kind, key.verifying_key().as_bytes()),
                    secret: Secret::Ed25519(key),
                }
            }
            KeyKind::Secp256k1 => {
                let key = k256::ecdsa::SigningKey::from_slice(bytes)
                    .map_err(|_| malformed("not a secp256k1 key"))?;
                Self {
                    did: Did::of(kind, &key.verifying_key().to_sec1_bytes()),
                    secret: Secret::Secp256k1(key),
                }
            }
        })
    }

    pub fn did(&self) -> &Did {
        &self.did
    }

    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        match &self.secret {
            Secret::Ed25519(key) => key.sign(message).to_bytes().into(),
            Secret::Secp256k1(key) => Signer::<k256::ecdsa::Signature>::sign(key, message)
                .to_der()
                .as_bytes()
                .to_vec(),
        }
    }

    /// The secret as `<kind>:<base64>`, which [`FromStr`] reads.
    pub fn export(&self) -> Zeroizing<String> {
        let (kind, bytes): (_, Zeroizing<[u8; 32]>) = match &self.secret {
            Secret::Ed25519(key) => (KeyKind::Ed25519, key.to_bytes().into()),
            Secret::Secp256k1(key) => (KeyKind::Secp256k1, Zeroizing::new(key.to_bytes().into())),
        };
        format!(
            "{}:{}",
            kind.name(),
            BASE64_STANDARD.encode(bytes.as_slice())
        )
        .into()
    }
}

impl FromStr for PrivateKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parse = || {
            let (name, encoded) = text.trim().split_once(':')?;
            let kind = KeyKind::ALL
                .into_iter()
                .find(|kind| kind.name().eq_ignore_ascii_case(name))?;
            Self::from_bytes(
                kind,
                Zeroizing::new(BASE64_STANDARD.decode(encoded).ok()?)
                    .as_slice()
                    .try_into()
                    .ok()?,
            )
            .ok()
        };
        parse().ok_or_else(|| malformed("a private key reads ed25519:BASE64 or secp256k1:BASE64"))
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({})", self.did)
    }
}
