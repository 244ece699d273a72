//! A client of Actrix Mesh, for both generations of the actr protocol. It does the signaling; WebRTC is the caller's.
//!
//! A [`Connection`] does what it is told, when it is told. An [`Actor`] wraps one, and also sends heartbeats, renews
//! and reconnects. `services/cli/examples/two_actors.rs` shows two of them finding each other.

mod actor;
mod connection;
mod identity;
mod mesh;
mod socket;

pub use actor::Actor;
pub use actrix_identity::{
    ActorId, ActorType, Credential, Generation, IdError, KeyId, RealmId, Refusal, Rule,
};
pub use connection::{Connection, Event, Signal};
pub use identity::{Identity, Registration};
pub use mesh::Mesh;
#[doc(hidden)]
pub use socket::Socket;

/// The messages that this crate takes and gives.
pub mod proto {
    pub use actrix_proto::{actr, frame, webrtc};
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The mesh said no.
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("cannot reach {server}: {cause}")]
    Unreachable { server: String, cause: String },
    /// With the WebSocket close code, which is 1006 if the connection simply broke.
    #[error("the connection was closed ({code}): {reason}")]
    Closed { code: u16, reason: String },
    #[error("the mesh did not answer in time")]
    TimedOut,
    /// A setting is unusable, or an answer makes no sense.
    #[error("{0}")]
    Unusable(String),
}

impl Error {
    /// The code of a refusal.
    pub fn code(&self) -> Option<u16> {
        if let Self::Refused(refusal) = self {
            Some(refusal.code)
        } else {
            None
        }
    }

    fn unusable(problem: impl ToString) -> Self {
        Self::Unusable(problem.to_string())
    }

    fn unexpected() -> Self {
        Self::unusable("the mesh's answer is not of the kind that was asked for")
    }
}

impl From<proto::actr::ErrorResponse> for Error {
    fn from(error: proto::actr::ErrorResponse) -> Self {
        Self::Refused(error.into())
    }
}

impl From<IdError> for Error {
    fn from(error: IdError) -> Self {
        Self::unusable(error)
    }
}
