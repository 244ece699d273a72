//! What a verified credential says, and whether it still holds.

use actrix_time::UnixTime;

use crate::{ActorId, KeyId, KeyIndex, KeyState, Psk, Refusal};

/// The contents of a credential whose signature has been verified.
#[derive(Clone, Debug)]
pub struct Claims {
    /// The actor to which the credential was issued.
    pub actor: ActorId,
    /// The key that issued the credential.
    pub key: KeyId,
    /// The last second at which the credential is valid.
    pub valid_until: UnixTime,
    /// The actor's secret for TURN. Only a sealed credential carries one.
    pub psk: Option<Psk>,
}

impl Claims {
    /// Returns the state of the credential's key, or a 401 if the key is revoked or dead or the
    /// credential has expired.
    ///
    /// This does no cryptography, so it is cheap enough to call for every message.
    pub fn check(&self, keys: &KeyIndex, now: UnixTime) -> Result<KeyState, Refusal> {
        let state = keys.state(self.key, now);
        let problem = match state {
            KeyState::Revoked => "the credential's key has been revoked",
            KeyState::Dead => "the credential's key has expired",
            _ if now > self.valid_until => "the credential has expired",
            KeyState::Active | KeyState::Tolerance => return Ok(state),
        };
        Err(Refusal::unauthenticated(problem))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{Key, KeyInfo};

    fn at(seconds: u64) -> UnixTime {
        UnixTime::from_secs(seconds)
    }

    /// An index that holds only key 1, with a tolerance of 50 seconds.
    fn index(expires_at: Option<UnixTime>) -> KeyIndex {
        let key = KeyInfo {
            id: KeyId(1),
            created_at: UnixTime::EPOCH,
            expires_at,
            tolerance: Duration::from_secs(50),
            revoked: false,
        };
        KeyIndex {
            keys: vec![key],
            ..KeyIndex::default()
        }
    }

    fn claims_valid_until(valid_until: UnixTime) -> Claims {
        Claims {
            actor: "1@1:a+b".parse().unwrap(),
            key: KeyId(1),
            valid_until,
            psk: None,
        }
    }

    #[test]
    fn a_sealed_credential_is_valid_through_its_last_second() {
        let key = Key::generate(KeyId(1));
        let actor = "1@1:a+b".parse().unwrap();
        let credential = key.seal(&actor, &Psk::random(), at(100)).unwrap();
        let claims = key.verify(&credential).unwrap();

        let keys = index(None);
        assert!(claims.check(&keys, at(99)).is_ok());
        assert!(claims.check(&keys, at(100)).is_ok());
        assert!(claims.check(&keys, at(101)).is_err());
    }

    #[test]
    fn a_signed_credential_is_refused_from_the_second_of_its_expiry() {
        let key = Key::generate(KeyId(1));
        let actor = "1@1/a:b:1".parse().unwrap();
        let credential = key.sign(&actor, at(100)).unwrap();
        let claims = key.verify(&credential).unwrap();

        let keys = index(None);
        assert!(claims.check(&keys, at(99)).is_ok());
        assert!(claims.check(&keys, at(100)).is_err());
        assert!(claims.check(&keys, at(101)).is_err());
    }

    #[test]
    fn tolerance_extends_the_key_and_never_the_credential() {
        let keys = index(Some(at(100)));

        let long_lived = claims_valid_until(at(999));
        assert_eq!(long_lived.check(&keys, at(100)), Ok(KeyState::Active));
        assert_eq!(long_lived.check(&keys, at(101)), Ok(KeyState::Tolerance));
        assert_eq!(long_lived.check(&keys, at(150)), Ok(KeyState::Tolerance));
        let refusal = long_lived.check(&keys, at(151)).unwrap_err();
        assert_eq!(refusal.to_string(), "401 the credential's key has expired");

        let short_lived = claims_valid_until(at(120));
        let refusal = short_lived.check(&keys, at(121)).unwrap_err();
        assert_eq!(refusal.to_string(), "401 the credential has expired");
    }
}
