//! A client of Actrix Mesh, for both generations of the actr protocol.
//!
//! This crate does the signaling: it registers an actor, finds others, and carries the signals
//! with which two actors set up WebRTC. WebRTC itself is left to the caller.
//!
//! - A [`Mesh`] says where the mesh is, and a [`Registration`] says what to register there.
//! - An [`Actor`] stays connected by itself: it sends heartbeats, renews its credential and
//!   reconnects. What others send to it arrives as [`Event`]s.
//! - A [`Handle`] makes requests for an actor. Any number of tasks can use clones of it at once.
//! - A [`Connection`] is the layer beneath. It does only what it is told, one thing at a time.
//!
//! # Example
//!
//! An actor finds an instance of `acme:echo:1.0.0`, sends it an offer, and waits for the answer.
//!
//! ```no_run
//! use actrix_client::proto::webrtc::SessionDescription;
//! use actrix_client::{Actor, Event, Mesh, Registration, Signal};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let mesh = Mesh::new("wss://mesh.example/signaling/ws", "https://mesh.example/ais")?;
//! let registration = Registration::new(1, "acme:caller:1.0.0", "the realm's secret")?;
//! let actor = Actor::start(&mesh, &registration).await?;
//! let handle = actor.handle();
//!
//! let candidates = handle.route(&"acme:echo:1.0.0".parse()?, 1).await?;
//! let echo = candidates.first().ok_or("no echo actor admits this one")?;
//!
//! let offer = Signal::Description(SessionDescription {
//!     sdp: "the offer of your WebRTC stack".to_owned(),
//!     ..Default::default()
//! });
//! let offer_id = handle.relay(echo, &offer).await?;
//!
//! match actor.next_event().await? {
//!     Event::Signal { from, signal } => println!("{from} sent {signal:?}"),
//!     Event::RelayRefused { relay, refusal } if relay == offer_id => {
//!         println!("the offer was refused: {refusal}");
//!     }
//!     other => println!("something else happened: {other:?}"),
//! }
//! # Ok(())
//! # }
//! ```
//!
//! `services/cli/examples/two_actors.rs` in the repository shows both sides, and can be run.

#![warn(missing_docs)]

mod actor;
mod calls;
mod connection;
mod driver;
mod error;
mod event;
mod handle;
mod identity;
mod interests;
mod lookup;
mod mesh;
mod message;
mod registration;
mod session;
mod socket;
#[cfg(test)]
mod tests;

pub use actor::Actor;
pub use actrix_identity::{
    ActorId, ActorType, Credential, Generation, IdError, KeyId, RealmId, Refusal, Rule,
};
pub use connection::Connection;
pub use error::Error;
pub use event::{Event, RelayId, Signal};
pub use handle::Handle;
pub use identity::Identity;
pub use lookup::DiscoveredType;
pub use mesh::Mesh;
pub use registration::Registration;
#[doc(hidden)]
pub use socket::Socket;

/// The protobuf messages that this crate takes and gives.
pub mod proto {
    pub use actrix_proto::{actr, frame, webrtc};
}
