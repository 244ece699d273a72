//! Why a token, a chain or an envelope is not accepted.

/// The rules that every token of a chain must keep, in NuActor's numbering.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rule {
    /// The token has not expired.
    #[error("rule 1, expiry: the token has expired")]
    Expiry,
    /// No more tokens are chained on the token than its depth allows.
    #[error("rule 2, depth: the token is deeper in the chain than it allows")]
    Depth,
    /// The token has not been revoked.
    #[error("rule 3, revocation: the token has been revoked")]
    Revocation,
    /// The token was signed by its issuer.
    #[error("rule 4, signature: the token was not signed by its issuer")]
    Signature,
    /// The token's parent is a delegation, and its subject is the token's issuer.
    #[error("rule 5, delegation: the parent is not a delegation to this token's issuer")]
    Delegation,
    /// The token expires no later than its parent.
    #[error("rule 6, lifetime: the token expires after its parent")]
    Lifetime,
    /// The parent implies each of the token's capabilities and topics.
    #[error(
        "rule 7, narrowing: the token has a capability or topic that its parent does not imply"
    )]
    Narrowing,
    /// If the parent names an audience, the token names the same one.
    #[error("rule 8, audience: the token does not keep its parent's audience")]
    Audience,
}

/// Why something could not be read, made or trusted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input cannot be read, or is over a limit.
    #[error("{0}")]
    Malformed(String),
    /// A token of the chain breaks a rule.
    #[error("{rule} (position {position})")]
    Broken {
        /// The first rule that was found broken.
        rule: Rule,
        /// Which token breaks it: the presented one is at 0, its parent at 1, and so on.
        position: usize,
    },
    /// The chain meets none of the context's anchors.
    #[error("anchor: no token of the chain was issued by a trusted DID")]
    Unanchored,
    /// The token may be sound, but it does not grant what was asked for.
    #[error("not granted: {0}")]
    NotGranted(String),
    /// The envelope itself is forged, stale or repeated.
    #[error("envelope: {0}")]
    Envelope(&'static str),
}

/// Makes an [`Error::Malformed`] that says `problem`.
pub(crate) fn malformed(problem: impl ToString) -> Error {
    Error::Malformed(problem.to_string())
}
