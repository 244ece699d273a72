//! Decentralised identifiers (DIDs), and checking the signatures of those that are public keys.
//!
//! A `did:key` is the text `did:key:z`, followed by base58 of a two-byte code for the kind of key
//! and the public key itself.

use std::{fmt, str::FromStr};

use k256::ecdsa::signature::Verifier;
use serde::{Deserialize, Serialize};

use crate::{Error, error::malformed};

/// How a `did:key` starts. The `z` says that base58 follows.
const DID_KEY_PREFIX: &str = "did:key:z";
const MAX_DID_BYTES: usize = 256;

/// The kinds of key that can sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyKind {
    /// Ed25519 (RFC 8032). Its DIDs start with `did:key:z6Mk`.
    Ed25519,
    /// ECDSA on secp256k1, with SHA-256. Its DIDs start with `did:key:zQ3s`.
    Secp256k1,
}

impl KeyKind {
    pub(crate) const ALL: [Self; 2] = [Self::Ed25519, Self::Secp256k1];

    /// The name under which a private key of this kind is exported.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ed25519 => "ed25519",
            Self::Secp256k1 => "secp256k1",
        }
    }

    /// The length of a public key. One for secp256k1 is a compressed point.
    fn public_key_bytes(self) -> usize {
        match self {
            Self::Ed25519 => 32,
            Self::Secp256k1 => 33,
        }
    }

    /// The multicodec code, which stands before the key in a DID.
    fn multicodec_prefix(self) -> &'static [u8] {
        match self {
            Self::Ed25519 => &[0xed, 0x01],
            Self::Secp256k1 => &[0xe7, 0x01],
        }
    }

    /// What stands before the key in libp2p's `PublicKey` protobuf: its kind and its length.
    fn libp2p_prefix(self) -> &'static [u8] {
        match self {
            Self::Ed25519 => &[0x08, 0x01, 0x12, 32],
            Self::Secp256k1 => &[0x08, 0x02, 0x12, 33],
        }
    }
}

/// The public key inside a `did:key`. It has the right length, but may not be on its curve.
struct PublicKey {
    kind: KeyKind,
    bytes: Vec<u8>,
}

/// A decentralised identifier, which names a party.
///
/// DIDs are compared as text. Only a `did:key` of a known [`KeyKind`] can sign.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Did(String);

impl Did {
    /// The `did:key` of a public key.
    pub(crate) fn from_public_key(kind: KeyKind, public_key: &[u8]) -> Self {
        let prefixed = [kind.multicodec_prefix(), public_key].concat();
        let encoded = bs58::encode(prefixed).into_string();
        Self(format!("{DID_KEY_PREFIX}{encoded}"))
    }

    /// The DID as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether `signature` is this DID's over `message`. It never is if the DID holds no key.
    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        let Some(key) = self.public_key() else {
            return false;
        };

        match key.kind {
            KeyKind::Ed25519 => verify_ed25519(&key.bytes, message, signature),
            KeyKind::Secp256k1 => verify_secp256k1(&key.bytes, message, signature),
        }
    }

    /// The key as NuActor writes an actor's id, which is base32 of libp2p's protobuf.
    pub(crate) fn to_actor_id(&self) -> Option<String> {
        let key = self.public_key()?;
        let protobuf = [key.kind.libp2p_prefix(), key.bytes.as_slice()].concat();
        Some(data_encoding::BASE32.encode(&protobuf))
    }

    /// Reads what [`Self::to_actor_id`] writes.
    pub(crate) fn from_actor_id(id: &str) -> Option<Self> {
        let protobuf = data_encoding::BASE32.decode(id.as_bytes()).ok()?;

        for kind in KeyKind::ALL {
            if let Some(key) = protobuf.strip_prefix(kind.libp2p_prefix())
                && key.len() == kind.public_key_bytes()
            {
                return Some(Self::from_public_key(kind, key));
            }
        }
        None
    }

    /// The key in this DID, or `None` if it is not a `did:key` of a known kind.
    fn public_key(&self) -> Option<PublicKey> {
        let encoded = self.0.strip_prefix(DID_KEY_PREFIX)?;
        let mut bytes = bs58::decode(encoded).into_vec().ok()?;

        for kind in KeyKind::ALL {
            let prefix = kind.multicodec_prefix();
            if bytes.starts_with(prefix) && bytes.len() == prefix.len() + kind.public_key_bytes() {
                bytes.drain(..prefix.len());
                return Some(PublicKey { kind, bytes });
            }
        }
        None
    }
}

/// Checks an Ed25519 signature. A weak key is refused, because anyone can sign for one.
fn verify_ed25519(public_key: &[u8], message: &[u8], signature: &[u8]) -> bool {
    let Ok(key) = ed25519_dalek::VerifyingKey::try_from(public_key) else {
        return false;
    };
    let Ok(signature) = ed25519_dalek::Signature::try_from(signature) else {
        return false;
    };

    !key.is_weak() && key.verify(message, &signature).is_ok()
}

/// Checks an ECDSA signature in DER form.
fn verify_secp256k1(public_key: &[u8], message: &[u8], signature: &[u8]) -> bool {
    let Ok(signature) = k256::ecdsa::Signature::from_der(signature) else {
        return false;
    };
    let Ok(key) = k256::ecdsa::VerifyingKey::from_sec1_bytes(public_key) else {
        return false;
    };

    // A signature has two valid forms, and other signers do not keep to the one with the lower
    // `s`. Taking both is safe, because nothing here tells tokens apart by their signature.
    key.verify(message, &signature.normalize_s()).is_ok()
}

impl TryFrom<String> for Did {
    type Error = Error;

    /// Takes any DID, because a token may name one whose key cannot be read here.
    fn try_from(text: String) -> Result<Self, Error> {
        let is_usable = text.starts_with("did:")
            && text.len() <= MAX_DID_BYTES
            && text.bytes().all(|byte| byte.is_ascii_graphic());

        if !is_usable {
            return Err(malformed(
                "a DID starts with did: and is at most 256 visible ASCII characters",
            ));
        }
        Ok(Self(text))
    }
}

impl FromStr for Did {
    type Err = Error;

    /// Takes only a DID that can sign, so that a mistyped one is noticed.
    fn from_str(text: &str) -> Result<Self, Error> {
        match Self::try_from(text.trim().to_owned()) {
            Ok(did) if did.public_key().is_some() => Ok(did),
            _ => Err(malformed(
                "this is not a did:key of an Ed25519 or secp256k1 key",
            )),
        }
    }
}

impl fmt::Display for Did {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}
