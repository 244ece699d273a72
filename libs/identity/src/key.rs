//! The key material that issues and verifies credentials.
//!
//! One key id names three key pairs:
//!
//! | Pair | Use |
//! |---|---|
//! | P-256 | signs the token of a sealed credential |
//! | secp256k1 | encrypts ("seals") and decrypts ("opens") that token, with ECIES |
//! | Ed25519 | signs the claims of a signed credential |

use actrix_proto::{Message, actr::IdentityClaims, mesh};
use actrix_time::UnixTime;
use ed25519_dalek::Signer;
use zeroize::Zeroizing;

use crate::{
    ActorId, Claims, Credential, Generation, KeyId, Psk,
    sealed_token::{self, MAX_TOKEN_BYTES},
};

/// The material of one key id. A verifier's copy has no signing keys, so it cannot issue.
pub struct Key {
    id: KeyId,
    /// The secp256k1 secret that decrypts sealed tokens.
    opening_key: Zeroizing<[u8; 32]>,
    /// The public half of `opening_key`, to which tokens are encrypted.
    sealing_key: ecies::PublicKey,
    /// The key that verifies the signature inside a sealed token.
    token_public_key: p256::ecdsa::VerifyingKey,
    /// The key that verifies a signed credential.
    claims_public_key: ed25519_dalek::VerifyingKey,
    /// This is `None` in a verifier's copy.
    signing: Option<SigningKeys>,
}

/// The secrets that only the issuer of credentials holds.
struct SigningKeys {
    /// The key that signs a sealed token before it is encrypted.
    token_key: p256::ecdsa::SigningKey,
    /// The key that signs the claims of a signed credential.
    claims_key: ed25519_dalek::SigningKey,
}

impl SigningKeys {
    fn generate() -> Self {
        // One draw in 2^32 is not a valid P-256 scalar, and is drawn again.
        let token_key = loop {
            let scalar = Zeroizing::new(rand::random::<[u8; 32]>());
            if let Ok(key) = p256::ecdsa::SigningKey::from_slice(scalar.as_slice()) {
                break key;
            }
        };

        let seed = Zeroizing::new(rand::random::<[u8; 32]>());
        Self {
            token_key,
            claims_key: ed25519_dalek::SigningKey::from_bytes(&seed),
        }
    }

    /// Returns `None` if either key is malformed.
    fn from_wire(wire: &mesh::key_bundle::Signing) -> Option<Self> {
        Some(Self {
            token_key: p256::ecdsa::SigningKey::from_slice(&wire.token_key).ok()?,
            claims_key: wire.claims_key.as_slice().try_into().ok()?,
        })
    }

    fn to_wire(&self) -> mesh::key_bundle::Signing {
        mesh::key_bundle::Signing {
            token_key: self.token_key.to_bytes().to_vec(),
            claims_key: self.claims_key.to_bytes().into(),
        }
    }
}

impl Key {
    /// Makes three new random key pairs.
    pub fn generate(id: KeyId) -> Self {
        let opening_key = ecies::SecretKey::generate();
        let signing = SigningKeys::generate();
        Self {
            id,
            opening_key: Zeroizing::new(opening_key.serialize()),
            sealing_key: ecies::PublicKey::from_secret_key(&opening_key),
            token_public_key: *signing.token_key.verifying_key(),
            claims_public_key: signing.claims_key.verifying_key(),
            signing: Some(signing),
        }
    }

    /// Reads a key as it is stored and sent. Returns `None` if the bundle is malformed.
    pub fn from_bundle(bundle: &mesh::KeyBundle) -> Option<Self> {
        let opening_key = ecies::SecretKey::parse_slice(&bundle.opening_key).ok()?;
        let token_public_key =
            p256::ecdsa::VerifyingKey::from_sec1_bytes(&bundle.token_public_key).ok()?;
        let claims_public_key = bundle.claims_public_key.as_slice().try_into().ok()?;
        let signing = match &bundle.signing {
            Some(wire) => Some(SigningKeys::from_wire(wire)?),
            None => None,
        };

        Some(Self {
            id: KeyId(bundle.key_id),
            opening_key: Zeroizing::new(opening_key.serialize()),
            sealing_key: ecies::PublicKey::from_secret_key(&opening_key),
            token_public_key,
            claims_public_key,
            signing,
        })
    }

    /// The key as it is stored and sent, with every secret that this copy holds.
    pub fn to_bundle(&self) -> mesh::KeyBundle {
        mesh::KeyBundle {
            key_id: self.id.0,
            opening_key: self.opening_key.to_vec(),
            token_public_key: self.token_public_key.to_sec1_bytes().into(),
            claims_public_key: self.claims_public_key().into(),
            signing: self.signing.as_ref().map(SigningKeys::to_wire),
        }
    }

    /// The compressed secp256k1 point to which sealed tokens are encrypted.
    pub fn sealing_key(&self) -> [u8; 33] {
        self.sealing_key.serialize_compressed()
    }

    /// The Ed25519 public key that verifies signed credentials.
    pub fn claims_public_key(&self) -> [u8; 32] {
        self.claims_public_key.to_bytes()
    }

    /// Issues a sealed credential that is valid through the second `valid_until`.
    ///
    /// Returns `None` if this is a verifier's copy.
    pub fn seal(&self, actor: &ActorId, psk: &Psk, valid_until: UnixTime) -> Option<Credential> {
        let token_key = &self.signing.as_ref()?.token_key;
        let plaintext = sealed_token::write_signed(token_key, self.id, actor, psk, valid_until);
        let token = ecies::encrypt(&self.sealing_key.serialize(), &plaintext).ok()?;
        Some(Credential::Sealed {
            key: self.id,
            token,
        })
    }

    /// Issues a signed credential that is refused from the second `expires_at` on.
    ///
    /// Returns `None` if this is a verifier's copy.
    pub fn sign(&self, actor: &ActorId, expires_at: UnixTime) -> Option<Credential> {
        let claims_key = &self.signing.as_ref()?.claims_key;
        let claims = IdentityClaims {
            realm_id: actor.realm.0,
            actor_id: actor.to_string(),
            expires_at: expires_at.as_secs(),
        };
        let encoded = claims.encode_to_vec();
        let signature = claims_key.sign(&encoded);
        Some(Credential::Signed {
            key: self.id,
            claims: encoded,
            signature: signature.to_bytes().into(),
        })
    }

    /// Returns what the credential claims, or `None` if this key did not issue it.
    ///
    /// This does not look at expiry or revocation; [`Claims::check`] does.
    pub fn verify(&self, credential: &Credential) -> Option<Claims> {
        let claims = match credential {
            Credential::Sealed { token, .. } => self.verify_sealed(token)?,
            Credential::Signed {
                claims, signature, ..
            } => self.verify_signed(claims, signature)?,
        };

        // The credential's key id and generation are outside its signature.
        if claims.key != credential.key() || claims.actor.generation() != credential.generation() {
            return None;
        }
        Some(claims)
    }

    fn verify_sealed(&self, token: &[u8]) -> Option<Claims> {
        if token.len() > MAX_TOKEN_BYTES {
            return None;
        }
        let plaintext = ecies::decrypt(self.opening_key.as_slice(), token).ok()?;
        let plaintext = Zeroizing::new(plaintext);
        sealed_token::read_signed(&self.token_public_key, &plaintext)
    }

    fn verify_signed(&self, encoded: &[u8], signature: &[u8]) -> Option<Claims> {
        let signature = ed25519_dalek::Signature::try_from(signature).ok()?;
        self.claims_public_key
            .verify_strict(encoded, &signature)
            .ok()?;

        let claims = IdentityClaims::decode(encoded).ok()?;
        let actor: ActorId = claims.actor_id.parse().ok()?;
        if actor.realm.0 != claims.realm_id || actor.generation() != Generation::Signed {
            return None;
        }

        // The wire format names the first second at which the credential is no longer valid.
        let last_valid_second = claims.expires_at.checked_sub(1)?;
        Some(Claims {
            actor,
            key: self.id,
            valid_until: UnixTime::from_secs(last_valid_second),
            psk: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXPIRY: UnixTime = UnixTime::from_secs(99);

    /// A copy of `key` without its signing keys.
    fn verifier_of(key: &Key) -> Key {
        let bundle = mesh::KeyBundle {
            signing: None,
            ..key.to_bundle()
        };
        Key::from_bundle(&bundle).unwrap()
    }

    #[test]
    fn the_longest_token_opens_and_fits_a_turn_user_name() {
        let name = "n".repeat(32);
        let longest_id = format!("{:x}@{}:{name}+{name}", u64::MAX, u32::MAX);
        let actor: ActorId = longest_id.parse().unwrap();
        let key = Key::generate(KeyId(7));
        let psk = Psk::random();

        let credential = key.seal(&actor, &psk, EXPIRY).unwrap();
        let Credential::Sealed { token, .. } = &credential else {
            panic!("the credential is not sealed");
        };
        assert!(token.len() <= 440, "{} bytes", token.len());

        let claims = verifier_of(&key).verify(&credential).unwrap();
        assert_eq!(claims.actor, actor);
        assert_eq!(claims.key, KeyId(7));
        assert_eq!(claims.valid_until, EXPIRY);
        assert_eq!(claims.psk.unwrap().expose(), psk.expose());
    }

    #[test]
    fn holding_everything_a_verifier_holds_does_not_mint_a_token() {
        let actor = "1@1:acme+echo".parse().unwrap();
        let psk = Psk::random();
        let verifier = verifier_of(&Key::generate(KeyId(1)));
        assert!(verifier.seal(&actor, &psk, EXPIRY).is_none());

        // The forger encrypts to the right key, but has to sign with a key of its own.
        let forger_bundle = mesh::KeyBundle {
            opening_key: verifier.to_bundle().opening_key,
            ..Key::generate(KeyId(1)).to_bundle()
        };
        let forger = Key::from_bundle(&forger_bundle).unwrap();
        let forged = forger.seal(&actor, &psk, EXPIRY).unwrap();
        assert!(verifier.verify(&forged).is_none());
    }

    #[test]
    fn no_changed_byte_of_either_credential_verifies() {
        let key = Key::generate(KeyId(1));
        let verifies = |encoded: &[u8]| match Credential::decode(encoded) {
            Some(credential) => key.verify(&credential).is_some(),
            None => false,
        };

        let sealed_actor = "1@1:acme+echo".parse().unwrap();
        let sealed = key.seal(&sealed_actor, &Psk::random(), EXPIRY).unwrap();
        let signed_actor = "1@1/acme:echo:1".parse().unwrap();
        let signed = key.sign(&signed_actor, EXPIRY).unwrap();

        for credential in [sealed, signed] {
            let encoded = credential.encode();
            assert!(verifies(&encoded));

            for offset in 0..encoded.len() {
                let mut changed = encoded.clone();
                changed[offset] ^= 0x04;
                assert!(!verifies(&changed), "byte {offset}");
            }
        }
    }
}
