//! The causes for which the mesh answers a sound request with a 503.
//!
//! A cause may arise in ks (the key server) or ais (the identity service), and reach the actor
//! through signaling. Between services it travels as its [name](Outage::name), so that none of
//! them has to interpret a message's text.

use crate::{KeyId, Refusal};

/// A failure inside the mesh that keeps it from serving a request.
///
/// `Display` gives the words that the actor reads, so they name no address inside the cluster.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Outage {
    /// The database is down, busy or slow. This may pass by itself.
    #[error("ais cannot reach its database")]
    DatabaseUnavailable,
    /// The database has a fault that waiting does not cure, such as a damaged record.
    #[error("ais cannot use its database until an operator repairs it")]
    DatabaseNeedsOperator,
    /// The service has started, but has not yet received the list of keys.
    #[error("the keys have not arrived from ks yet")]
    KeysNotLoaded,
    /// The key is in no cache, and the call to fetch it failed.
    #[error("key {0} cannot be fetched from ks")]
    KeyUnavailable(KeyId),
    /// The key was fetched, but its material does not parse.
    #[error("key {0} is malformed")]
    KeyMalformed(KeyId),
    /// No key is active, so no credential can be issued.
    #[error("the key has expired and ks has not made a new one")]
    KeyExpired,
    /// A sealed credential waited too long for a thread to decrypt it.
    #[error("too many tokens are waiting to be opened")]
    TooManyTokens,
    /// The task that decrypts a sealed credential panicked or was cancelled.
    #[error("the token could not be opened")]
    TokenOpeningFailed,
    /// The queue of registrations that wait to be written to the database is full.
    #[error("too many registrations are waiting")]
    TooManyRegistrations,
    /// ais shed the call, because it has too many in progress.
    #[error("ais is overloaded")]
    AisOverloaded,
    /// signaling and ais disagree on the secret that authenticates calls between them.
    #[error("ais does not accept signaling's hop key")]
    AisRejectsHopKey,
    /// No replica of ais answered.
    #[error("signaling cannot reach ais")]
    AisUnreachable,
    /// The reply from ais held neither a result nor a refusal.
    #[error("ais gave an empty answer")]
    AisEmptyAnswer,
}

impl Outage {
    /// The name by which this cause travels between services.
    ///
    /// Replicas of different versions call each other during an upgrade, so a name never changes.
    pub fn name(&self) -> &'static str {
        match self {
            Self::DatabaseUnavailable => "DATABASE_UNAVAILABLE",
            Self::DatabaseNeedsOperator => "DATABASE_NEEDS_OPERATOR",
            Self::KeysNotLoaded => "KEYS_NOT_LOADED",
            Self::KeyUnavailable(_) => "KEY_UNAVAILABLE",
            Self::KeyMalformed(_) => "KEY_MALFORMED",
            Self::KeyExpired => "KEY_EXPIRED",
            Self::TooManyTokens => "TOO_MANY_TOKENS",
            Self::TokenOpeningFailed => "TOKEN_OPENING_FAILED",
            Self::TooManyRegistrations => "TOO_MANY_REGISTRATIONS",
            Self::AisOverloaded => "AIS_OVERLOADED",
            Self::AisRejectsHopKey => "AIS_REJECTS_HOP_KEY",
            Self::AisUnreachable => "AIS_UNREACHABLE",
            Self::AisEmptyAnswer => "AIS_EMPTY_ANSWER",
        }
    }

    /// The key that this cause is about, if it is about one. It travels beside the name.
    pub fn key(&self) -> Option<KeyId> {
        match self {
            Self::KeyUnavailable(key) | Self::KeyMalformed(key) => Some(*key),
            _ => None,
        }
    }

    /// Rebuilds a cause from its [name](Self::name) and its [key](Self::key).
    ///
    /// Returns `None` if this version does not know the name, or if a key is needed and missing.
    pub fn from_name(name: &str, key: Option<KeyId>) -> Option<Self> {
        let outage = match name {
            "DATABASE_UNAVAILABLE" => Self::DatabaseUnavailable,
            "DATABASE_NEEDS_OPERATOR" => Self::DatabaseNeedsOperator,
            "KEYS_NOT_LOADED" => Self::KeysNotLoaded,
            "KEY_UNAVAILABLE" => Self::KeyUnavailable(key?),
            "KEY_MALFORMED" => Self::KeyMalformed(key?),
            "KEY_EXPIRED" => Self::KeyExpired,
            "TOO_MANY_TOKENS" => Self::TooManyTokens,
            "TOKEN_OPENING_FAILED" => Self::TokenOpeningFailed,
            "TOO_MANY_REGISTRATIONS" => Self::TooManyRegistrations,
            "AIS_OVERLOADED" => Self::AisOverloaded,
            "AIS_REJECTS_HOP_KEY" => Self::AisRejectsHopKey,
            "AIS_UNREACHABLE" => Self::AisUnreachable,
            "AIS_EMPTY_ANSWER" => Self::AisEmptyAnswer,
            _ => return None,
        };
        Some(outage)
    }
}

/// This is the one place where an outage becomes the code and the words that an actor gets.
impl From<Outage> for Refusal {
    fn from(outage: Outage) -> Self {
        Self::unavailable(outage)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_outage_comes_back_from_its_name_and_key() {
        let outages = [
            Outage::DatabaseUnavailable,
            Outage::DatabaseNeedsOperator,
            Outage::KeysNotLoaded,
            Outage::KeyUnavailable(KeyId(7)),
            Outage::KeyMalformed(KeyId(8)),
            Outage::KeyExpired,
            Outage::TooManyTokens,
            Outage::TokenOpeningFailed,
            Outage::TooManyRegistrations,
            Outage::AisOverloaded,
            Outage::AisRejectsHopKey,
            Outage::AisUnreachable,
            Outage::AisEmptyAnswer,
        ];
        for outage in outages {
            let rebuilt = Outage::from_name(outage.name(), outage.key());
            assert_eq!(rebuilt, Some(outage));
        }
    }

    #[test]
    fn an_unknown_name_or_a_missing_key_gives_no_outage() {
        assert_eq!(Outage::from_name("FROM_A_LATER_VERSION", None), None);
        assert_eq!(Outage::from_name("KEY_UNAVAILABLE", None), None);
    }

    #[test]
    fn an_actor_reads_an_outage_as_a_503() {
        let refusal = Refusal::from(Outage::KeyUnavailable(KeyId(7)));
        assert_eq!(
            refusal.to_string(),
            "503 Service unavailable: key 7 cannot be fetched from ks"
        );
    }
}
