//! What a token says, before it is signed.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Did, Path};

/// What a token lets its subject do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// The subject may chain further tokens on this one.
    Delegate,
    /// The subject may send one actor a message that needs one of the capabilities.
    Invoke,
    /// The subject may publish such a message to one of the topics.
    Broadcast,
    /// The token grants nothing. It revokes the one with the same issuer, subject and nonce.
    Revoke,
}

impl fmt::Display for Action {
    /// Writes the name that the action has in JSON.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Delegate => "delegate",
            Self::Invoke => "invoke",
            Self::Broadcast => "broadcast",
            Self::Revoke => "revoke",
        })
    }
}

/// The contents of a new token, for [`Token::issue`](crate::Token::issue) to sign.
#[derive(Clone, Debug)]
pub struct Grant {
    /// What the subject may do.
    pub action: Action,
    /// Whom the token is granted to.
    pub subject: Did,
    /// The key of the only actor that may be invoked with the token. `None` allows any actor.
    pub audience: Option<Did>,
    /// The capabilities that are granted, each with all that it implies.
    pub capabilities: Vec<Path>,
    /// The topics that may be broadcast to, each with all that it implies.
    pub topics: Vec<Path>,
    /// The last moment at which the token is good, in Unix nanoseconds.
    pub expires_at: u64,
    /// How many tokens may be chained on this one, one upon the other. 0 means any number.
    pub depth: u64,
}

impl Grant {
    /// A grant for any audience, with no topics, and with no bound on its depth.
    pub fn new(action: Action, subject: &Did, capabilities: &[Path], expires_at: u64) -> Self {
        Self {
            action,
            subject: subject.clone(),
            audience: None,
            capabilities: capabilities.to_vec(),
            topics: Vec::new(),
            expires_at,
            depth: 0,
        }
    }
}
