//! The wire formats and gRPC services of Actrix Mesh, compiled from the `.proto` files beside this crate.
//!
//! [`actr`], [`signaling`] and [`webrtc`] are the signed generation of the actr protocol, [`sealed`] is the first
//! generation, and [`mesh`] holds the mesh's own services.

#[allow(clippy::large_enum_variant, unreachable_pub, reason = "generated code")]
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
use prost_types::Timestamp;

/// Every file above as an encoded `FileDescriptorSet`, for gRPC reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The header, or gRPC metadata, in which a signed client sends its realm's secret.
pub const REALM_SECRET_HEADER: &str = "x-actrix-realm-secret";

/// The timestamp of a Unix second.
pub fn timestamp(unix: u64) -> Timestamp {
    Timestamp {
        seconds: i64::try_from(unix).unwrap_or(i64::MAX),
        nanos: 0,
    }
}
