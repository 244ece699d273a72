//! The three key pairs that share one id, and the credentials made with them.
//!
//! ECIES hides a sealed token but does not authenticate it: whoever can open tokens could also seal one. So a token
//! is signed with P-256 first, and only ais holds that key. Before sealing, a token is:
//!
//! | bytes | content |
//! |---|---|
//! | 1 | layout version, 1 |
//! | 4, 4, 8, 8 | key id, realm, serial and last valid second, big-endian |
//! | 32 | PSK |
//! | up to 65 | the type as text |
//! | 64 | ECDSA P-256 over all of the above |

use std::fmt;

use actrix_proto::{Message, actr::IdentityClaims, mesh};
use p256::ecdsa::signature::{Signer, Verifier};
use zeroize::Zeroizing;

use crate::{ActorId, Claims, Credential, Generation, Psk, RealmId, credential::MAX_TOKEN_BYTES};

const TOKEN_VERSION: u8 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct KeyId(pub u32);

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One key id's material. A verifier's copy has no signing keys and cannot issue.
pub struct Key {
    id: KeyId,
    opening: Zeroizing<[u8; 32]>,
    sealing: ecies::PublicKey,
    token_public: p256::ecdsa::VerifyingKey,
    claims_public: ed25519_dalek::VerifyingKey,
    signing: Option<(p256::ecdsa::SigningKey, ed25519_dalek::SigningKey)>,
}

impl Key {
    pub fn generate(id: KeyId) -> Self {
        let opening = ecies::SecretKey::generate();
        // One draw in 2^32 is not a valid scalar.
        let token = loop {
            if let Ok(key) =
                p256::ecdsa::SigningKey::from_slice(&*Zeroizing::new(rand::random::<[u8; 32]>()))
            {
                break key;
            }
        };
        let claims = ed25519_dalek::SigningKey::from_bytes(&Zeroizing::new(rand::random()));
        Self {
            id,
            opening: Zeroizing::new(opening.serialize()),
            sealing: ecies::PublicKey::from_secret_key(&opening),
            token_public: *token.verifying_key(),
            claims_public: claims.verifying_key(),
            signing: Some((token, claims)),
        }
    }

    /// `None` if the bundle is malformed.
    pub fn from_bundle(bundle: &mesh::KeyBundle) -> Option<Self> {
        let opening = ecies::SecretKey::parse_slice(&bundle.opening_key).ok()?;
        let signing = match &bundle.signing {
            Some(keys) => Some((
                p256::ecdsa::SigningKey::from_slice(&keys.token_key).ok()?,
                keys.claims_key.as_slice().try_into().ok()?,
            )),
            None => None,
        };
        Some(Self {
            id: KeyId(bundle.key_id),
            opening: Zeroizing::new(opening.serialize()),
            sealing: ecies::PublicKey::from_secret_key(&opening),
            token_public: p256::ecdsa::VerifyingKey::from_sec1_bytes(&bundle.token_public_key)
                .ok()?,
            claims_public: bundle.claims_public_key.as_slice().try_into().ok()?,
            signing,
        })
    }

    pub fn to_bundle(&self) -> mesh::KeyBundle {
        mesh::KeyBundle {
            key_id: self.id.0,
            opening_key: self.opening.to_vec(),
            token_public_key: self.token_public.to_sec1_bytes().into(),
            claims_public_key: self.claims_public_key().into(),
            signing: self
                .signing
                .as_ref()
                .map(|(token, claims)| mesh::key_bundle::Signing {
                    token_key: token.to_bytes().to_vec(),
                    claims_key: claims.to_bytes().into(),
                }),
        }
    }

    /// The compressed secp256k1 point that tokens are sealed to.
    pub fn sealing_key(&self) -> [u8; 33] {
        self.sealing.serialize_compressed()
    }

    /// The Ed25519 key that signed credentials verify under.
    pub fn claims_public_key(&self) -> [u8; 32] {
        self.claims_public.to_bytes()
    }

    /// A token that is good through the second `valid_until`. `None` on a verifier's copy.
    pub fn seal(&self, actor: &ActorId, psk: &Psk, valid_until: u64) -> Option<Credential> {
        let (signer, _) = self.signing.as_ref()?;
        let mut plain = Zeroizing::new(Vec::with_capacity(MAX_TOKEN_BYTES));
        plain.push(TOKEN_VERSION);
        plain.extend(self.id.0.to_be_bytes());
        plain.extend(actor.realm.0.to_be_bytes());
        plain.extend(actor.serial.to_be_bytes());
        plain.extend(valid_until.to_be_bytes());
        plain.extend(psk.expose());
        plain.extend(actor.actor_type.as_str().as_bytes());
        let signature: p256::ecdsa::Signature = signer.sign(&plain);
        plain.extend(signature.to_bytes());
        Some(Credential::Sealed {
            key: self.id,
            token: ecies::encrypt(&self.sealing.serialize(), &plain).ok()?,
        })
    }

    /// Claims that are refused from the second `expires_at` on. `None` on a verifier's copy.
    pub fn sign(&self, actor: &ActorId, expires_at: u64) -> Option<Credential> {
        let (_, signer) = self.signing.as_ref()?;
        let claims = IdentityClaims {
            realm_id: actor.realm.0,
            actor_id: actor.to_string(),
            expires_at,
        }
        .encode_to_vec();
        Some(Credential::Signed {
            key: self.id,
            signature: signer.sign(&claims).to_bytes().into(),
            claims,
        })
    }

    /// What the credential claims, if this key issued it. Time and revocation are for [`Claims::check`].
    pub fn verify(&self, credential: &Credential) -> Option<Claims> {
        let claims = match credential {
            Credential::Sealed { token, .. } => self.open(token)?,
            Credential::Signed {
                claims, signature, ..
            } => self.read(claims, signature)?,
        };
        (claims.key == credential.key() && claims.actor.generation() == credential.generation())
            .then_some(claims)
    }

    fn open(&self, token: &[u8]) -> Option<Claims> {
        if token.len() > MAX_TOKEN_BYTES {
            return None;
        }
        let plain = Zeroizing::new(ecies::decrypt(&*self.opening, token).ok()?);
        let (signed, signature) = plain.split_last_chunk::<64>()?;
        self.token_public
            .verify(signed, &p256::ecdsa::Signature::from_slice(signature).ok()?)
            .ok()?;

        let (key, rest) = signed.strip_prefix(&[TOKEN_VERSION])?.split_first_chunk()?;
        let (realm, rest) = rest.split_first_chunk()?;
        let (serial, rest) = rest.split_first_chunk()?;
        let (valid_until, rest) = rest.split_first_chunk()?;
        let (psk, actor_type) = rest.split_first_chunk()?;
        Some(Claims {
            actor: ActorId {
                realm: RealmId(u32::from_be_bytes(*realm)),
                serial: u64::from_be_bytes(*serial),
                actor_type: str::from_utf8(actor_type).ok()?.parse().ok()?,
            },
            key: KeyId(u32::from_be_bytes(*key)),
            valid_until: u64::from_be_bytes(*valid_until),
            psk: Some(Psk::from(*psk)),
        })
    }

    fn read(&self, claims: &[u8], signature: &[u8]) -> Option<Claims> {
        self.claims_public
            .verify_strict(claims, &signature.try_into().ok()?)
            .ok()?;
        let claims = IdentityClaims::decode(claims).ok()?;
        let actor: ActorId = claims.actor_id.parse().ok()?;
        let valid_until = claims.expires_at.checked_sub(1)?;
        (actor.realm.0 == claims.realm_id && actor.generation() == Generation::Signed).then_some(
            Claims {
                actor,
                key: self.id,
                valid_until,
                psk: None,
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verifier_of(key: &Key) -> Key {
        Key::from_bundle(&mesh::KeyBundle {
            signing: None,
            ..key.to_bundle()
        })
        .unwrap()
    }

    #[test]
    fn the_longest_token_opens_and_fits_a_turn_user_name() {
        let name = "n".repeat(32);
        let actor: ActorId = format!("{:x}@{}:{name}+{name}", u64::MAX, u32::MAX)
            .parse()
            .unwrap();
        let (key, psk) = (Key::generate(KeyId(7)), Psk::random());
        let credential = key.seal(&actor, &psk, 99).unwrap();
        let Credential::Sealed { token, .. } = &credential else {
            panic!("not sealed")
        };
        assert!(token.len() <= 440, "{} bytes", token.len());

        let claims = verifier_of(&key).verify(&credential).unwrap();
        assert_eq!(
            (claims.actor, claims.key, claims.valid_until),
            (actor, KeyId(7), 99)
        );
        assert_eq!(claims.psk.unwrap().expose(), psk.expose());
    }

    #[test]
    fn holding_everything_a_verifier_holds_does_not_mint_a_token() {
        let (actor, psk) = ("1@1:acme+echo".parse().unwrap(), Psk::random());
        let verifier = verifier_of(&Key::generate(KeyId(1)));
        assert!(verifier.seal(&actor, &psk, 99).is_none());

        // Sealed to the right key, but signed with the forger's own.
        let opening_key = verifier.to_bundle().opening_key;
        let forger = Key::from_bundle(&mesh::KeyBundle {
            opening_key,
            ..Key::generate(KeyId(1)).to_bundle()
        })
        .unwrap();
        assert!(
            verifier
                .verify(&forger.seal(&actor, &psk, 99).unwrap())
                .is_none()
        );
    }

    #[test]
    fn no_changed_byte_of_either_credential_verifies() {
        let key = Key::generate(KeyId(1));
        let sealed = key
            .seal(&"1@1:acme+echo".parse().unwrap(), &Psk::random(), 99)
            .unwrap();
        let signed = key.sign(&"1@1/acme:echo:1".parse().unwrap(), 99).unwrap();
        for credential in [sealed, signed] {
            let encoded = credential.encode();
            assert!(key.verify(&Credential::decode(&encoded).unwrap()).is_some());
            for at in 0..encoded.len() {
                let mut changed = encoded.clone();
                changed[at] ^= 0x04;
                assert!(
                    Credential::decode(&changed)
                        .is_none_or(|changed| key.verify(&changed).is_none()),
                    "byte {at}"
                );
            }
        }
    }
}
