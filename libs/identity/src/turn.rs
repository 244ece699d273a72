//! TURN user names and passwords of both generations.

use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use sha1::Sha1;

use crate::{
    ActorId, Credential, Generation, KeyId, KeyIndex, KeyInfo, Psk, RealmId, base122,
    credential::MAX_TOKEN_BYTES,
};

/// The file of secrets that signed TURN passwords are made with.
pub const SECRET: &str = "turn";
/// The longest user name that STUN clients send.
const MAX_USERNAME_BYTES: usize = 513;

/// What a user name claims, before any of it is verified.
#[derive(Debug, PartialEq, Eq)]
pub enum Username {
    /// Base122 of the realm, the key id and the token.
    Sealed {
        realm: RealmId,
        credential: Credential,
    },
    /// `<expiry>:<actor id>`, as coturn's shared-secret scheme has it.
    /// One whose life was cut short, so that its age does not tell its key, has `:<key id>` after that.
    Signed {
        expires_at: u64,
        actor: ActorId,
        key: Option<KeyId>,
    },
}

impl Username {
    /// `None` if it is neither kind.
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() > MAX_USERNAME_BYTES {
            return None;
        }
        Self::parse_signed(text).or_else(|| Self::parse_sealed(text))
    }

    fn parse_signed(text: &str) -> Option<Self> {
        let (expires_at, actor) = text.split_once(':')?;
        let (actor, key) = match actor.match_indices(':').nth(2) {
            Some((at, _)) => (&actor[..at], Some(KeyId(actor[at + 1..].parse().ok()?))),
            None => (actor, None),
        };
        let actor = actor
            .parse()
            .ok()
            .filter(|actor: &ActorId| actor.generation() == Generation::Signed)?;
        Some(Self::Signed {
            expires_at: expires_at.parse().ok()?,
            actor,
            key,
        })
    }

    fn parse_sealed(text: &str) -> Option<Self> {
        let bytes = base122::decode(text)?;
        let (realm, rest) = bytes.split_first_chunk()?;
        let (key, token) = rest.split_first_chunk()?;
        let credential = Credential::Sealed {
            key: KeyId(u32::from_be_bytes(*key)),
            token: token.to_vec(),
        };
        (token.len() <= MAX_TOKEN_BYTES).then_some(Self::Sealed {
            realm: RealmId(u32::from_be_bytes(*realm)),
            credential,
        })
    }
}

pub fn sealed_username(realm: RealmId, key: KeyId, token: &[u8]) -> String {
    base122::encode(&[&realm.0.to_be_bytes(), &key.0.to_be_bytes(), token].concat())
}

pub fn sealed_password(psk: &Psk) -> String {
    hex::encode(psk.expose())
}

pub fn signed_username(expires_at: u64, actor: &ActorId, key: Option<KeyId>) -> String {
    key.map_or_else(
        || format!("{expires_at}:{actor}"),
        |key| format!("{expires_at}:{actor}:{key}"),
    )
}

pub fn signed_password(secret: &str, username: &str) -> String {
    #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
    let mac = Hmac::<Sha1>::new_from_slice(secret.as_bytes()).expect("any length");
    BASE64_STANDARD.encode(mac.chain_update(username).finalize().into_bytes())
}

/// The key of STUN's long-term credential mechanism, over the raw bytes as the SDKs compute it.
pub fn integrity_key(username: &str, stun_realm: &str, password: &str) -> [u8; 16] {
    Md5::digest([username, stun_realm, password].join(":")).into()
}

/// The second to count a signed TURN credential's life from.
///
/// Such a credential names no key, so the relay tells its key by its age ([`key_at`]). The second in which a key is
/// born still belongs to its predecessor.
pub fn issue_time(key: &KeyInfo, now: u64) -> u64 {
    if key.id == KeyId(1) {
        now
    } else {
        now.max(key.created_at + 1)
    }
}

/// The key behind a signed TURN credential of this [`issue_time`].
pub fn key_at(keys: &KeyIndex, issue_time: u64) -> Option<&KeyInfo> {
    keys.keys
        .iter()
        .rev()
        .find(|key| key.created_at < issue_time || key.id == KeyId(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sealed_vector_holds() {
        let username = sealed_username(RealmId(1001), KeyId(5), b"token");
        assert_eq!(hex::encode(&username), "c280c2be48c280c2825dcbb65b15df9c");
        let password = sealed_password(&Psk::from(std::array::from_fn(|at| at as u8)));
        assert_eq!(
            hex::encode(integrity_key(&username, "example.org", &password)),
            "7c421abc9fca81feda341afae41ee5fc"
        );
        let credential = Credential::Sealed {
            key: KeyId(5),
            token: b"token".into(),
        };
        assert_eq!(
            Username::parse(&username),
            Some(Username::Sealed {
                realm: RealmId(1001),
                credential
            })
        );
    }

    #[test]
    fn a_token_of_440_bytes_fits_and_one_more_does_not() {
        let parses =
            |token: &[u8]| Username::parse(&sealed_username(RealmId(1), KeyId(1), token)).is_some();
        assert!(parses(&[0; 440]) && parses(&[0xff; 440]));
        assert!(!parses(&[0xff; 441]));
    }

    #[test]
    fn a_signed_user_name_splits_at_its_first_colon() {
        let actor: ActorId = "ff01@7/shop:cart:2.0.0".parse().unwrap();
        for (key, text) in [
            (None, "99:ff01@7/shop:cart:2.0.0"),
            (Some(KeyId(5)), "99:ff01@7/shop:cart:2.0.0:5"),
        ] {
            assert_eq!(signed_username(99, &actor, key), text);
            assert_eq!(
                Username::parse(text),
                Some(Username::Signed {
                    expires_at: 99,
                    actor: actor.clone(),
                    key
                })
            );
        }
    }

    #[test]
    fn credentials_issued_on_either_side_of_a_rotation_in_one_second_keep_their_keys() {
        let old = KeyInfo {
            id: KeyId(1),
            created_at: 50,
            expires_at: 0,
            tolerance: 0,
            revoked: false,
        };
        let new = KeyInfo {
            id: KeyId(2),
            ..old
        };
        let keys = KeyIndex {
            keys: vec![old, new],
            ..KeyIndex::default()
        };
        assert_eq!(key_at(&keys, issue_time(&old, 50)), Some(&old));
        assert_eq!(key_at(&keys, issue_time(&new, 50)), Some(&new));
        assert_eq!(key_at(&keys, issue_time(&new, 90)), Some(&new));
    }
}
