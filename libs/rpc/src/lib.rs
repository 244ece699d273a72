//! The one tower stack of every gRPC server and client in the mesh.
//!
//! A service is a [`Member`]: it serves its routes behind the stack, and opens a [`Channel`] to
//! each service that it calls. A pair of caller and callee is a [`Hop`], and has a secret key of
//! its own with which the caller signs every call.

mod authenticate;
mod balancer;
mod cause;
mod client;
mod clock_offset;
mod credential;
mod health;
mod health_gauge;
mod hop_health;
mod lasting;
mod limits;
mod member;
mod methods;
mod monitor;
mod observe;
mod outages;
mod party;
mod probe;
mod replay;
mod replica;
mod resolver;
mod server;
mod stack;
mod verifier;

pub use authenticate::check_in_request;
pub use cause::Cause;
pub use client::{Channel, ReplicaChannel};
pub use clock_offset::ClockOffset;
pub use credential::CREDENTIAL_HEADER;
pub use member::Member;
pub use methods::{Callee, callee_of, hops};
pub use party::{Hop, Party};
pub use replay::SharedNonces;
pub use tonic::service::Routes;

/// The metadata entry in which an operator gives a name for the audit log, percent-encoded.
pub const OPERATOR_HEADER: &str = "x-actrix-operator";
