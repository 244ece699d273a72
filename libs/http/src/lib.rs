//! The client side of HTTP: calls to one server, and bare connections to it for WebSockets.
//!
//! This crate depends on no server code, because `actrix-client` links it into applications.

mod error;
mod remote;
mod tls;

pub use remote::{Remote, Stream};
