use std::fmt;

use actrix_proto::{Message, actr, sealed};
use zeroize::Zeroizing;

use crate::{ActorId, Generation, KeyId, KeyIndex, KeyState, Refusal};

/// The longest sealed token whose TURN user name the SDK will send.
pub(crate) const MAX_TOKEN_BYTES: usize = 440;

/// The secret that a sealed actor proves to the TURN relay.
#[derive(Clone)]
pub struct Psk(Zeroizing<[u8; 32]>);

impl Psk {
    pub fn random() -> Self {
        Self::from(rand::random::<[u8; 32]>())
    }

    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }
}

impl From<[u8; 32]> for Psk {
    fn from(bytes: [u8; 32]) -> Self {
        Self(Zeroizing::new(bytes))
    }
}

impl fmt::Debug for Psk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Psk(hidden)")
    }
}

/// A credential as presented, not yet verified.
#[derive(Clone, PartialEq, Eq)]
pub enum Credential {
    Sealed {
        key: KeyId,
        token: Vec<u8>,
    },
    Signed {
        key: KeyId,
        claims: Vec<u8>,
        signature: Vec<u8>,
    },
}

impl Credential {
    pub fn key(&self) -> KeyId {
        match self {
            Self::Sealed { key, .. } | Self::Signed { key, .. } => *key,
        }
    }

    pub fn generation(&self) -> Generation {
        match self {
            Self::Sealed { .. } => Generation::Sealed,
            Self::Signed { .. } => Generation::Signed,
        }
    }

    /// Reads an `AIdCredential` message of either generation. Their first fields differ in wire type, so at most
    /// one of the two decodes.
    pub fn decode(encoded: &[u8]) -> Option<Self> {
        let signed = actr::AIdCredential::decode(encoded).map(Self::from);
        signed
            .or_else(|_| sealed::AIdCredential::decode(encoded).map(Self::from))
            .ok()
    }

    /// The credential as its generation's `AIdCredential` message.
    pub fn encode(&self) -> Vec<u8> {
        match self.clone() {
            Self::Sealed { key, token } => sealed::AIdCredential {
                encrypted_token: token,
                token_key_id: key.0,
            }
            .encode_to_vec(),
            Self::Signed {
                key,
                claims,
                signature,
            } => actr::AIdCredential {
                key_id: key.0,
                claims,
                signature,
            }
            .encode_to_vec(),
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
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Credential({}, key {})",
            self.generation().name(),
            self.key()
        )
    }
}

/// What a verified credential says.
#[derive(Clone, Debug)]
pub struct Claims {
    pub actor: ActorId,
    pub key: KeyId,
    /// The last second at which it is good.
    pub valid_until: u64,
    /// Of a sealed token.
    pub psk: Option<Psk>,
}

impl Claims {
    /// The state of the key, if neither it nor the credential has ended. Cheap enough for every message.
    pub fn check(&self, keys: &KeyIndex, now: u64) -> Result<KeyState, Refusal> {
        match keys.state(self.key, now) {
            KeyState::Revoked => Err(Refusal::unauthenticated(
                "the credential's key has been revoked",
            )),
            KeyState::Dead => Err(Refusal::unauthenticated("the credential's key has expired")),
            _ if now > self.valid_until => {
                Err(Refusal::unauthenticated("the credential has expired"))
            }
            usable => Ok(usable),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Key, KeyInfo};

    fn index(expires_at: u64) -> KeyIndex {
        let key = KeyInfo {
            id: KeyId(1),
            created_at: 0,
            expires_at,
            tolerance: 50,
            revoked: false,
        };
        KeyIndex {
            keys: vec![key],
            ..KeyIndex::default()
        }
    }

    #[test]
    fn a_sealed_token_lives_through_its_last_second_and_a_signed_one_does_not() {
        let key = Key::generate(KeyId(1));
        let sealed = key
            .verify(
                &key.seal(&"1@1:a+b".parse().unwrap(), &Psk::random(), 100)
                    .unwrap(),
            )
            .unwrap();
        let signed = key
            .verify(&key.sign(&"1@1/a:b:1".parse().unwrap(), 100).unwrap())
            .unwrap();
        assert_eq!(
            [99, 100, 101].map(|now| sealed.check(&index(0), now).is_ok()),
            [true, true, false]
        );
        assert_eq!(
            [99, 100, 101].map(|now| signed.check(&index(0), now).is_ok()),
            [true, false, false]
        );
    }

    #[test]
    fn tolerance_extends_the_key_and_never_the_credential() {
        let claims = |valid_until| Claims {
            actor: "1@1:a+b".parse().unwrap(),
            key: KeyId(1),
            valid_until,
            psk: None,
        };
        let check = |valid_until, now| {
            claims(valid_until)
                .check(&index(100), now)
                .map_err(|refusal| refusal.to_string())
        };
        assert_eq!(check(999, 100), Ok(KeyState::Active));
        assert_eq!(check(999, 101), Ok(KeyState::Tolerance));
        assert_eq!(check(999, 150), Ok(KeyState::Tolerance));
        assert_eq!(
            check(999, 151),
            Err("401 the credential's key has expired".into())
        );
        assert_eq!(
            check(120, 121),
            Err("401 the credential has expired".into())
        );
    }
}
