//! The ways in which an actor's id or type can be malformed.

/// The reason why an id or a type was refused. Its message states the rule that was broken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum IdError {
    /// A name is malformed. The field says which name, such as `"manufacturer"`.
    #[error(
        "the {0} must be 1 to 32 bytes of letters, digits, '-', '_' and '.', \
         with a letter first and a letter or digit last"
    )]
    Name(&'static str),
    /// The version of a type is malformed.
    #[error("the version must be 1 to 64 bytes without ':' or control characters")]
    Version,
    /// The text does not have the shape of a type.
    #[error("a type reads manufacturer:name:version, or manufacturer+name for actr 0.1")]
    Type,
    /// The text or the message does not have the shape of an id.
    #[error(
        "an id reads 1a2b@7/manufacturer:name:version, or 1a2b@7:manufacturer+name for actr 0.1"
    )]
    Id,
}
