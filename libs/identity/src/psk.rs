//! The pre-shared key (PSK) of a sealed actor.

use std::fmt;

use zeroize::Zeroizing;

/// A pre-shared key: the secret with which a sealed actor authenticates to the TURN relay.
///
/// It is hidden from `Debug` output, and wiped from memory when it is dropped.
#[derive(Clone)]
pub struct Psk(Zeroizing<[u8; 32]>);

impl Psk {
    /// Makes a new key from a cryptographically secure generator.
    pub fn random() -> Self {
        Self::from(rand::random::<[u8; 32]>())
    }

    /// The secret bytes.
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
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Psk(hidden)")
    }
}
