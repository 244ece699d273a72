//! The signaling service of Actrix Mesh. It holds the connections of actors, lets them find each
//! other, and forwards the signals with which they set up WebRTC.
//!
//! A ping, a route and a signal between two actors of one replica are answered from memory, inside
//! the connection's own task.
//!
//! # The path of a message
//!
//! A request to the `public` port opens a `session` and starts a `connection_task`. That task reads
//! frames and hands them to the session, which calls the parts below. Whatever is to be sent to an
//! actor goes into the `outbox` of its `connection`, from where its own task writes it.
//!
//! # The parts
//!
//! Each part owns its state, and `start` hands it the other parts that it uses.
//!
//! | Module | Job |
//! |---|---|
//! | `presence` | Lists actors in the `directory`, tells subscribers, and answers look-ups. |
//! | `forwarding` | Carries signals, roles and capability envelopes between actors. |
//! | `ais` | Calls ais, the identity service, on behalf of actors. |
//! | `verifier` | Verifies credentials with the keys from ks, the key service. |
//! | `open_connections` | Knows every open connection, and closes them all at shutdown. |
//! | `sweeper` | Ends the connections and the listings whose time has run out. |
//! | `inspector` | Answers an operator's questions about actors. |
//! | `replication` | Holds what presence and forwarding share with other replicas. |
//! | `cluster` | Exchanges the directory with other replicas, and receives their messages. |

mod ais;
mod cluster;
mod config;
mod connection;
mod connection_task;
mod directory;
mod envelope;
mod forwarding;
mod groups;
mod inspector;
mod limits;
mod maps;
mod metrics;
mod open_connections;
mod outbox;
mod parts;
mod presence;
mod public;
mod query;
mod registration_wire;
mod replication;
mod session;
mod standing;
mod start;
mod sweeper;
mod tap;
#[cfg(test)]
mod testing;
mod timing;
mod verifier;

pub use config::{Config, Location};
pub use limits::Limits;
pub use start::start;
