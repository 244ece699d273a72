//! The list of keys, and the life cycle of each.
//!
//! A key is active until it expires, then in tolerance for a while, and then dead. An operator may
//! revoke it at any point.

use std::time::Duration;

use actrix_proto::mesh;
use actrix_time::UnixTime;

use crate::KeyId;

/// The stage of its life cycle that a key is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyState {
    /// The key may issue credentials, and its credentials verify.
    Active,
    /// The key has expired. It issues nothing, but its credentials still verify.
    Tolerance,
    /// The key's tolerance has ended too, so its credentials are refused.
    Dead,
    /// An operator has revoked the key, so its credentials are refused.
    Revoked,
}

impl KeyState {
    /// Whether credentials from a key in this state are accepted.
    pub fn verifies(self) -> bool {
        matches!(self, Self::Active | Self::Tolerance)
    }

    /// The word for this state that operators see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Tolerance => "tolerance",
            Self::Dead => "dead",
            Self::Revoked => "revoked",
        }
    }
}

/// What decides the state of one key. It holds no key material.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyInfo {
    pub id: KeyId,
    pub created_at: UnixTime,
    /// The last second at which the key is active, or `None` if it never expires.
    pub expires_at: Option<UnixTime>,
    /// How long after `expires_at` the key's credentials still verify.
    pub tolerance: Duration,
    pub revoked: bool,
}

impl KeyInfo {
    /// The state of the key at the time `now`.
    pub fn state(&self, now: UnixTime) -> KeyState {
        if self.revoked {
            return KeyState::Revoked;
        }
        let Some(expires_at) = self.expires_at else {
            return KeyState::Active;
        };

        if now <= expires_at {
            KeyState::Active
        } else if now <= expires_at + self.tolerance {
            KeyState::Tolerance
        } else {
            KeyState::Dead
        }
    }
}

/// Every key that the key server holds, without the secrets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyIndex {
    /// A number that grows with every change, so that the later of two indexes can be told.
    pub revision: u64,
    /// The last id that was handed out.
    pub newest: KeyId,
    /// The keys, sorted by id.
    pub keys: Vec<KeyInfo>,
}

impl KeyIndex {
    /// The key with this id, if it is listed.
    pub fn get(&self, id: KeyId) -> Option<&KeyInfo> {
        let position = self.keys.binary_search_by_key(&id, |key| key.id).ok()?;
        Some(&self.keys[position])
    }

    /// The state of a key. One that is not listed was deleted or never existed, and counts as dead.
    pub fn state(&self, id: KeyId, now: UnixTime) -> KeyState {
        match self.get(id) {
            Some(key) => key.state(now),
            None => KeyState::Dead,
        }
    }

    /// The key to issue credentials with: the newest one that is active.
    pub fn current(&self, now: UnixTime) -> Option<&KeyInfo> {
        let mut newest_first = self.keys.iter().rev();
        newest_first.find(|key| key.state(now) == KeyState::Active)
    }
}

impl From<mesh::KeyInfo> for KeyInfo {
    fn from(wire: mesh::KeyInfo) -> Self {
        Self {
            id: KeyId(wire.key_id),
            created_at: UnixTime::from_secs(wire.created_at),
            expires_at: UnixTime::unless_zero(wire.expires_at),
            tolerance: Duration::from_secs(wire.tolerance),
            revoked: wire.revoked,
        }
    }
}

impl From<&KeyInfo> for mesh::KeyInfo {
    fn from(key: &KeyInfo) -> Self {
        Self {
            key_id: key.id.0,
            created_at: key.created_at.as_secs(),
            expires_at: key.expires_at.map_or(0, UnixTime::as_secs),
            tolerance: key.tolerance.as_secs(),
            revoked: key.revoked,
        }
    }
}

impl From<mesh::KeyIndex> for KeyIndex {
    fn from(wire: mesh::KeyIndex) -> Self {
        Self {
            revision: wire.revision,
            newest: KeyId(wire.newest_id),
            keys: wire.keys.into_iter().map(KeyInfo::from).collect(),
        }
    }
}

impl From<&KeyIndex> for mesh::KeyIndex {
    fn from(index: &KeyIndex) -> Self {
        Self {
            revision: index.revision,
            newest_id: index.newest.0,
            keys: index.keys.iter().map(mesh::KeyInfo::from).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: KeyInfo = KeyInfo {
        id: KeyId(1),
        created_at: UnixTime::EPOCH,
        expires_at: Some(at(100)),
        tolerance: Duration::from_secs(10),
        revoked: false,
    };

    const fn at(seconds: u64) -> UnixTime {
        UnixTime::from_secs(seconds)
    }

    #[test]
    fn the_tolerance_rule_holds_at_each_boundary_second() {
        assert_eq!(KEY.state(at(99)), KeyState::Active);
        assert_eq!(KEY.state(at(100)), KeyState::Active);
        assert_eq!(KEY.state(at(101)), KeyState::Tolerance);
        assert_eq!(KEY.state(at(110)), KeyState::Tolerance);
        assert_eq!(KEY.state(at(111)), KeyState::Dead);
    }

    #[test]
    fn a_key_with_an_expiry_of_zero_on_the_wire_is_active_for_ever() {
        let wire = mesh::KeyInfo {
            expires_at: 0,
            ..mesh::KeyInfo::from(&KEY)
        };
        let key = KeyInfo::from(wire);
        assert_eq!(key.state(UnixTime::MAX), KeyState::Active);
        assert_eq!(mesh::KeyInfo::from(&key), wire);
    }

    #[test]
    fn revocation_ends_a_key_before_its_expiry() {
        let key = KeyInfo {
            revoked: true,
            ..KEY
        };
        assert_eq!(key.state(UnixTime::EPOCH), KeyState::Revoked);
    }

    #[test]
    fn the_current_key_is_the_newest_active_one() {
        let second = KeyInfo {
            id: KeyId(2),
            ..KEY
        };
        let revoked_third = KeyInfo {
            id: KeyId(3),
            revoked: true,
            ..KEY
        };
        let index = KeyIndex {
            keys: vec![KEY, second, revoked_third],
            ..KeyIndex::default()
        };

        assert_eq!(index.current(at(100)), Some(&second));
        assert_eq!(index.current(at(101)), None);
        assert_eq!(index.state(KeyId(4), UnixTime::EPOCH), KeyState::Dead);
    }
}
