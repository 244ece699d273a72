//! The life cycle of keys: active, then in tolerance, then dead; or revoked at any point.

use actrix_proto::mesh;

use crate::KeyId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyState {
    Active,
    /// Expired: it issues nothing, but its credentials still verify.
    Tolerance,
    Dead,
    Revoked,
}

impl KeyState {
    pub fn verifies(self) -> bool {
        matches!(self, Self::Active | Self::Tolerance)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Tolerance => "tolerance",
            Self::Dead => "dead",
            Self::Revoked => "revoked",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyInfo {
    pub id: KeyId,
    pub created_at: u64,
    /// The last second at which it is active; 0 for never.
    pub expires_at: u64,
    pub tolerance: u64,
    pub revoked: bool,
}

impl KeyInfo {
    pub fn state(&self, now: u64) -> KeyState {
        if self.revoked {
            KeyState::Revoked
        } else if self.expires_at == 0 || now <= self.expires_at {
            KeyState::Active
        } else if now <= self.expires_at.saturating_add(self.tolerance) {
            KeyState::Tolerance
        } else {
            KeyState::Dead
        }
    }
}

/// Every key that ks holds, without secrets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyIndex {
    pub revision: u64,
    /// The last id handed out.
    pub newest: KeyId,
    /// In the order of their ids.
    pub keys: Vec<KeyInfo>,
}

impl KeyIndex {
    pub fn get(&self, id: KeyId) -> Option<&KeyInfo> {
        self.keys
            .binary_search_by_key(&id, |key| key.id)
            .ok()
            .map(|at| &self.keys[at])
    }

    /// A key that is not listed has been swept, or never existed.
    pub fn state(&self, id: KeyId, now: u64) -> KeyState {
        self.get(id).map_or(KeyState::Dead, |key| key.state(now))
    }

    /// The key to issue with.
    pub fn current(&self, now: u64) -> Option<&KeyInfo> {
        self.keys
            .iter()
            .rev()
            .find(|key| key.state(now) == KeyState::Active)
    }
}

impl From<mesh::KeyIndex> for KeyIndex {
    fn from(wire: mesh::KeyIndex) -> Self {
        let info = |mesh::KeyInfo {
                        key_id,
                        created_at,
                        expires_at,
                        tolerance,
                        revoked,
                    }| KeyInfo {
            id: KeyId(key_id),
            created_at,
            expires_at,
            tolerance,
            revoked,
        };
        Self {
            revision: wire.revision,
            newest: KeyId(wire.newest_id),
            keys: wire.keys.into_iter().map(info).collect(),
        }
    }
}

impl From<&KeyIndex> for mesh::KeyIndex {
    fn from(index: &KeyIndex) -> Self {
        let info = |&KeyInfo {
                        id,
                        created_at,
                        expires_at,
                        tolerance,
                        revoked,
                    }| mesh::KeyInfo {
            key_id: id.0,
            created_at,
            expires_at,
            tolerance,
            revoked,
        };
        Self {
            revision: index.revision,
            newest_id: index.newest.0,
            keys: index.keys.iter().map(info).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{KeyState::*, *};

    const KEY: KeyInfo = KeyInfo {
        id: KeyId(1),
        created_at: 0,
        expires_at: 100,
        tolerance: 10,
        revoked: false,
    };

    #[test]
    fn the_tolerance_rule_holds_at_each_boundary_second() {
        assert_eq!(
            [99, 100, 101, 110, 111].map(|now| KEY.state(now)),
            [Active, Active, Tolerance, Tolerance, Dead]
        );
        assert_eq!(
            KeyInfo {
                expires_at: 0,
                ..KEY
            }
            .state(u64::MAX),
            Active
        );
        assert_eq!(
            KeyInfo {
                revoked: true,
                ..KEY
            }
            .state(0),
            Revoked
        );
    }

    #[test]
    fn the_current_key_is_the_newest_active_one() {
        let keys = vec![
            KEY,
            KeyInfo {
                id: KeyId(2),
                ..KEY
            },
            KeyInfo {
                id: KeyId(3),
                revoked: true,
                ..KEY
            },
        ];
        let index = KeyIndex {
            keys,
            ..KeyIndex::default()
        };
        assert_eq!(index.current(100).map(|key| key.id), Some(KeyId(2)));
        assert_eq!(index.current(101), None);
        assert_eq!(index.state(KeyId(4), 0), Dead);
    }
}
