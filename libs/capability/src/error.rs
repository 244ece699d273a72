/// The rules of a chain, in their customary numbering.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rule {
    #[error("rule 1, expiry: the token has expired")]
    Expiry,
    #[error("rule 2, depth: the token is deeper in the chain than it allows")]
    Depth,
    #[error("rule 3, revocation: the token has been revoked")]
    Revocation,
    #[error("rule 4, signature: the token was not signed by its issuer")]
    Signature,
    #[error("rule 5, delegation: the parent is not a delegation to this token's issuer")]
    Delegation,
    #[error("rule 6, lifetime: the token expires after its parent")]
    Lifetime,
    #[error(
        "rule 7, narrowing: the token has a capability or topic that its parent does not imply"
    )]
    Narrowing,
    #[error("rule 8, audience: the token does not keep its parent's audience")]
    Audience,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It cannot be read, or is over a limit.
    #[error("{0}")]
    Malformed(String),
    /// The presented token is at position 0, its parent at 1, and so on.
    #[error("{rule} (position {position})")]
    Broken { rule: Rule, position: usize },
    #[error("anchor: no token of the chain was issued by a trusted DID")]
    Unanchored,
    /// The chain is sound, but it is not for this.
    #[error("not granted: {0}")]
    NotGranted(String),
    /// The envelope itself is forged, stale or repeated.
    #[error("envelope: {0}")]
    Envelope(&'static str),
}

pub(crate) fn malformed(problem: impl ToString) -> Error {
    Error::Malformed(problem.to_string())
}
