//! The TURN user names and passwords of both generations.
//!
//! The relay stores no passwords. A sealed actor's password is the pre-shared key inside the token
//! that its user name carries. A signed actor's password is an HMAC of its user name.

use std::time::Duration;

use actrix_time::UnixTime;
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use sha1::Sha1;

use crate::{
    ActorId, Credential, Generation, KeyId, KeyIndex, KeyInfo, Psk, RealmId, base122,
    sealed_token::MAX_TOKEN_BYTES,
};

/// The name of the file of secrets with which signed TURN passwords are made.
pub const SECRET: &str = "turn";

/// The longest user name that STUN clients send.
const MAX_USERNAME_BYTES: usize = 513;

/// How far ahead of the clock a key's creation time, and with it a credential, may be dated so that
/// keys can be told apart by time. A time that is further ahead came from a wrong clock.
pub const MAX_CREATION_LEAD: Duration = Duration::from_secs(60);

/// The lowest key id, which can have no predecessor.
const FIRST_KEY: KeyId = KeyId(1);

/// What a TURN user name claims, before any of it is verified.
#[derive(Debug, PartialEq, Eq)]
pub enum Username {
    /// A sealed actor's user name: the realm, the key id and the token, encoded in base122.
    Sealed {
        realm: RealmId,
        credential: Credential,
    },
    /// A signed actor's user name: `<expiry>:<actor id>`, as in coturn's shared-secret scheme.
    Signed {
        expires_at: UnixTime,
        actor: ActorId,
        /// The key is usually worked out from the credential's age (see [`key_at`]). Where that
        /// would fail, as for one whose life was cut short, the user name ends in `:<key id>`.
        key: Option<KeyId>,
    },
}

impl Username {
    /// Reads a user name of either generation. Returns `None` if it is neither.
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() > MAX_USERNAME_BYTES {
            return None;
        }
        Self::parse_signed(text).or_else(|| Self::parse_sealed(text))
    }

    fn parse_signed(text: &str) -> Option<Self> {
        let (expires_at, rest) = text.split_once(':')?;
        let expires_at = UnixTime::from_secs(expires_at.parse().ok()?);

        // A signed actor id contains two colons, so a third one starts the key id.
        let mut actor = rest;
        let mut key = None;
        if let Some((third_colon, _)) = rest.match_indices(':').nth(2) {
            actor = &rest[..third_colon];
            key = Some(KeyId(rest[third_colon + 1..].parse().ok()?));
        }

        let actor: ActorId = actor.parse().ok()?;
        if actor.generation() != Generation::Signed {
            return None;
        }
        Some(Self::Signed {
            expires_at,
            actor,
            key,
        })
    }

    fn parse_sealed(text: &str) -> Option<Self> {
        let bytes = base122::decode(text)?;
        let (realm, rest) = bytes.split_first_chunk()?;
        let (key, token) = rest.split_first_chunk()?;
        if token.len() > MAX_TOKEN_BYTES {
            return None;
        }

        let credential = Credential::Sealed {
            key: KeyId(u32::from_be_bytes(*key)),
            token: token.to_vec(),
        };
        Some(Self::Sealed {
            realm: RealmId(u32::from_be_bytes(*realm)),
            credential,
        })
    }
}

/// Writes the user name of a sealed actor, from the key id and the token of its credential.
pub fn sealed_username(realm: RealmId, key: KeyId, token: &[u8]) -> String {
    let bytes = [&realm.0.to_be_bytes(), &key.0.to_be_bytes(), token].concat();
    base122::encode(&bytes)
}

/// Writes the password of a sealed actor: its pre-shared key in hexadecimal.
pub fn sealed_password(psk: &Psk) -> String {
    hex::encode(psk.expose())
}

/// Writes the user name of a signed actor. [`Username::Signed`] says when `key` is needed.
pub fn signed_username(expires_at: UnixTime, actor: &ActorId, key: Option<KeyId>) -> String {
    match key {
        Some(key) => format!("{expires_at}:{actor}:{key}"),
        None => format!("{expires_at}:{actor}"),
    }
}

/// Computes the password of a signed actor: the HMAC-SHA1 of its user name, in base64.
pub fn signed_password(secret: &str, username: &str) -> String {
    #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
    let mut mac = Hmac::<Sha1>::new_from_slice(secret.as_bytes()).expect("any length");
    mac.update(username.as_bytes());
    BASE64_STANDARD.encode(mac.finalize().into_bytes())
}

/// Computes the key of STUN's long-term credential mechanism.
///
/// The three parts are hashed as raw bytes, without normalisation, because the SDKs do so.
pub fn integrity_key(username: &str, stun_realm: &str, password: &str) -> [u8; 16] {
    let joined = [username, stun_realm, password].join(":");
    Md5::digest(joined).into()
}

/// How a signed TURN credential is dated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Issuance {
    /// The second from which the credential's life is counted.
    pub time: UnixTime,
    /// The key that the user name must name, if [`key_at`] would not find it from `time`.
    pub named_key: Option<KeyId>,
}

impl Issuance {
    /// Dates a credential that `key`, which is one of `keys`, issues `now`.
    pub fn of(key: &KeyInfo, keys: &KeyIndex, now: UnixTime) -> Self {
        let time = issue_time(key, now);
        let is_found = key_at(keys, time).is_some_and(|found| found.id == key.id);

        if is_found && time.since(now) <= MAX_CREATION_LEAD {
            return Self {
                time,
                named_key: None,
            };
        }
        Self {
            time: now,
            named_key: Some(key.id),
        }
    }
}

/// The first second, from `now` on, that belongs to `key`.
///
/// The second in which a key is created still belongs to its predecessor, so a credential that the
/// new key issues within that second is dated to the next one.
fn issue_time(key: &KeyInfo, now: UnixTime) -> UnixTime {
    if key.id == FIRST_KEY {
        return now;
    }
    let first_own_second = key.created_at + Duration::from_secs(1);
    now.max(first_own_second)
}

/// Finds the key that issued a signed TURN credential that has this [`Issuance::time`] and names
/// no key.
pub fn key_at(keys: &KeyIndex, issue_time: UnixTime) -> Option<&KeyInfo> {
    let mut existing = keys.keys.iter().filter(|key| key.created_at < issue_time);
    let Some(newest) = existing.next_back() else {
        return keys.get(FIRST_KEY);
    };

    // If an older key is dated after the newest, one of them was made by a wrong clock. The time
    // then goes to the older key while it is active. It could not know of the clash when it issued,
    // whereas the newest key names itself.
    let clashing = existing.filter(|older| {
        let was_active = older.expires_at.is_none_or(|expiry| issue_time <= expiry);
        older.created_at > newest.created_at && was_active
    });
    let last_made = clashing.max_by_key(|older| older.created_at);
    last_made.or(Some(newest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_user_name_and_its_integrity_key_match_the_test_vector() {
        let username = sealed_username(RealmId(1001), KeyId(5), b"token");
        assert_eq!(hex::encode(&username), "c280c2be48c280c2825dcbb65b15df9c");

        let psk = Psk::from(std::array::from_fn(|index| index as u8));
        let key = integrity_key(&username, "example.org", &sealed_password(&psk));
        assert_eq!(hex::encode(key), "7c421abc9fca81feda341afae41ee5fc");

        let expected = Username::Sealed {
            realm: RealmId(1001),
            credential: Credential::Sealed {
                key: KeyId(5),
                token: b"token".into(),
            },
        };
        assert_eq!(Username::parse(&username), Some(expected));
    }

    #[test]
    fn a_token_of_440_bytes_fits_and_one_more_does_not() {
        let fits = |token: &[u8]| {
            let username = sealed_username(RealmId(1), KeyId(1), token);
            Username::parse(&username).is_some()
        };
        assert!(fits(&[0; 440]));
        assert!(fits(&[0xff; 440]));
        assert!(!fits(&[0xff; 441]));
    }

    #[test]
    fn a_signed_user_name_splits_at_its_first_colon() {
        let actor: ActorId = "ff01@7/shop:cart:2.0.0".parse().unwrap();
        let expires_at = UnixTime::from_secs(99);
        for (key, text) in [
            (None, "99:ff01@7/shop:cart:2.0.0"),
            (Some(KeyId(5)), "99:ff01@7/shop:cart:2.0.0:5"),
        ] {
            assert_eq!(signed_username(expires_at, &actor, key), text);

            let expected = Username::Signed {
                expires_at,
                actor: actor.clone(),
                key,
            };
            assert_eq!(Username::parse(text), Some(expected));
        }
    }

    #[test]
    fn credentials_issued_on_either_side_of_a_rotation_in_one_second_keep_their_keys() {
        let rotation = UnixTime::from_secs(50);
        let old = KeyInfo {
            id: KeyId(1),
            created_at: rotation,
            expires_at: None,
            tolerance: Duration::ZERO,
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

        assert_eq!(key_at(&keys, issue_time(&old, rotation)), Some(&old));
        assert_eq!(key_at(&keys, issue_time(&new, rotation)), Some(&new));

        let later = UnixTime::from_secs(90);
        assert_eq!(key_at(&keys, issue_time(&new, later)), Some(&new));
    }

    const NOW: UnixTime = UnixTime::from_secs(1_800_000_000);
    const HOUR: Duration = Duration::from_hours(1);
    const TWO_DAYS: Duration = Duration::from_hours(48);

    /// A key that is active for three days.
    fn key(id: u32, created_at: UnixTime) -> KeyInfo {
        KeyInfo {
            id: KeyId(id),
            created_at,
            expires_at: Some(created_at + Duration::from_hours(72)),
            tolerance: HOUR,
            revoked: false,
        }
    }

    fn index(keys: &[KeyInfo]) -> KeyIndex {
        KeyIndex {
            keys: keys.to_vec(),
            ..KeyIndex::default()
        }
    }

    /// Checks that a credential that the last of `keys` issues `now` is dated `now`, and that the
    /// relay finds its key, also once the keys in `later` have been made.
    fn assert_traced(keys: &[KeyInfo], now: UnixTime, later: &[KeyInfo]) {
        let issuing = keys.last().unwrap();
        let issuance = Issuance::of(issuing, &index(keys), now);
        assert_eq!(issuance.time, now);

        let all_keys = index(&[keys, later].concat());
        let inferred = key_at(&all_keys, issuance.time).map(|key| key.id);
        assert_eq!(issuance.named_key.or(inferred), Some(issuing.id));
    }

    #[test]
    fn a_key_from_a_clock_that_was_ahead_neither_lengthens_nor_loses_its_credentials() {
        let first = key(1, NOW - HOUR);
        let ahead = key(2, NOW + TWO_DAYS);
        let corrected = key(3, NOW + HOUR);

        assert_traced(&[first, ahead], NOW + TWO_DAYS + HOUR, &[corrected]);
        assert_traced(&[first, ahead], NOW, &[corrected]);
        assert_traced(&[key(1, NOW + TWO_DAYS)], NOW, &[corrected]);
        assert_traced(&[first, ahead, corrected], NOW + 2 * HOUR, &[]);
        assert_traced(&[first, ahead, corrected], NOW + TWO_DAYS + HOUR, &[]);
    }

    #[test]
    fn a_key_from_a_clock_that_was_behind_does_not_take_its_predecessors_credentials() {
        let first = key(1, NOW - HOUR);
        let behind = key(2, NOW - TWO_DAYS);

        assert_traced(&[first], NOW, &[behind]);
        assert_traced(&[first, behind], NOW - TWO_DAYS + HOUR, &[]);
        assert_traced(&[first, behind], NOW, &[]);
    }

    #[test]
    fn imported_keys_take_none_of_the_meshs_own_credentials() {
        let imported = |id, created_at| KeyInfo {
            expires_at: Some(created_at),
            ..key(id, created_at)
        };
        let own = key(1_000_001, NOW - TWO_DAYS);
        let keys = index(&[
            imported(1, NOW - 2 * TWO_DAYS),
            imported(2, NOW - HOUR),
            own,
        ]);

        let unnamed = Issuance {
            time: NOW,
            named_key: None,
        };
        assert_eq!(Issuance::of(&own, &keys, NOW), unnamed);
    }
}
