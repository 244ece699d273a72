//! The credential that an actor presents, and its wire forms.

use std::fmt;

use actrix_proto::{Message, actr, sealed};

use crate::{Generation, KeyId};

/// An actor's proof of its identity, as presented and not yet verified.
///
/// Whoever holds a credential can act as the actor, so `Debug` shows only its generation and key.
#[derive(Clone, PartialEq, Eq)]
pub enum Credential {
    /// The credential of an actr 0.1 actor.
    Sealed {
        /// The key that issued the credential.
        key: KeyId,
        /// The signed and encrypted claims, which only the mesh can read.
        token: Vec<u8>,
    },
    /// The credential of an actr 0.4 or 0.5 actor.
    Signed {
        /// The key that issued the credential.
        key: KeyId,
        /// An encoded `IdentityClaims` message.
        claims: Vec<u8>,
        /// The Ed25519 signature of `claims`.
        signature: Vec<u8>,
    },
}

impl Credential {
    /// The key that the credential names as its issuer.
    pub fn key(&self) -> KeyId {
        match self {
            Self::Sealed { key, .. } | Self::Signed { key, .. } => *key,
        }
    }

    /// The generation of the protocol that the credential belongs to.
    pub fn generation(&self) -> Generation {
        match self {
            Self::Sealed { .. } => Generation::Sealed,
            Self::Signed { .. } => Generation::Signed,
        }
    }

    /// Reads an `AIdCredential` message of either generation. Returns `None` if it is neither.
    ///
    /// The first fields of the two messages differ in wire type, so at most one of them decodes.
    pub fn decode(encoded: &[u8]) -> Option<Self> {
        if let Ok(wire) = actr::AIdCredential::decode(encoded) {
            return Some(Self::from(wire));
        }
        let wire = sealed::AIdCredential::decode(encoded).ok()?;
        Some(Self::from(wire))
    }

    /// Encodes the credential as its generation's `AIdCredential` message.
    pub fn encode(&self) -> Vec<u8> {
        match self.clone() {
            Self::Sealed { key, token } => {
                let wire = sealed::AIdCredential {
                    encrypted_token: token,
                    token_key_id: key.0,
                };
                wire.encode_to_vec()
            }
            Self::Signed {
                key,
                claims,
                signature,
            } => {
                let wire = actr::AIdCredential {
                    key_id: key.0,
                    claims,
                    signature,
                };
                wire.encode_to_vec()
            }
        }
    }
}

impl From<sealed::AIdCredential> for Credential {
    fn from(wire: sealed::AIdCredential) -> Self {
        Self::Sealed {
            key: KeyId(wire.token_key_id),
            token: wire.encrypted_token,
        }
    }
}

impl From<actr::AIdCredential> for Credential {
    fn from(wire: actr::AIdCredential) -> Self {
        Self::Signed {
            key: KeyId(wire.key_id),
            claims: wire.claims,
            signature: wire.signature,
        }
    }
}

impl fmt::Debug for Credential {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let generation = self.generation().name();
        let key = self.key();
        write!(formatter, "Credential({generation}, key {key})")
    }
}
