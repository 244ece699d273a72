//! The errors that a caller of this crate gets.

/// Why a message was not sent or answered, or why a node or an actor cannot do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A token, a path or an envelope could not be made, usually because it is over a limit.
    #[error(transparent)]
    Capability(#[from] actrix_capability::Error),
    /// The mesh refused the message, or could not be reached.
    #[error(transparent)]
    Mesh(#[from] actrix_client::Error),
    /// A payload could not be written as JSON, or read as the type that was asked for.
    #[error("the payload is not the JSON that was expected: {0}")]
    Payload(#[from] serde_json::Error),
    /// No reply came in time. A receiver that refuses a message says nothing, so this is also what
    /// a refusal looks like.
    #[error("no reply came before the message expired")]
    NoReply,
    /// The request cannot be carried out, for the reason that is given.
    #[error("{0}")]
    Unusable(&'static str),
}
