//! The wire formats and gRPC services of Actrix Mesh, compiled from the `.proto` files beside this
//! crate.
//!
//! | Module | Holds |
//! |---|---|
//! | [`actr`], [`signaling`], [`webrtc`] | the signed generation of the protocol (actr 0.4, 0.5) |
//! | [`sealed`] | the sealed generation (actr 0.1) |
//! | [`frame`] | one view of a WebSocket frame that reads both generations |
//! | [`mesh`] | the mesh's own services and stored records |
//! | [`ks`] | the key server's published service |
//! | [`supervisor`] | the credential that authenticates a call between services |
//!
//! The gRPC clients and servers are compiled only with the `grpc` feature, so a crate that needs
//! just the messages does not depend on tonic.

use actrix_time::UnixTime;
use prost_types::Timestamp;

#[allow(
    clippy::excessive_nesting,
    clippy::large_enum_variant,
    clippy::semicolon_if_nothing_returned,
    clippy::struct_excessive_bools,
    clippy::too_many_lines,
    unreachable_pub,
    reason = "this code is generated"
)]
mod packages {
    include!(concat!(env!("OUT_DIR"), "/packages.rs"));
}

pub use packages::{
    actr,
    actrix::{frame, sealed, v1 as mesh},
    ks::v1 as ks,
    signaling,
    supervisor::v1 as supervisor,
    webrtc,
};
pub use prost::Message;

/// Every `.proto` file as one encoded `FileDescriptorSet`, for gRPC reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The HTTP header, or gRPC metadata key, in which a signed client sends its realm's secret.
pub const REALM_SECRET_HEADER: &str = "x-actrix-realm-secret";

/// Converts a point in time to protobuf's `Timestamp`.
pub fn timestamp(time: UnixTime) -> Timestamp {
    Timestamp {
        seconds: time.as_i64(),
        nanos: 0,
    }
}
