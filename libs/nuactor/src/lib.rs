//! NuActor-style actors over Actrix Mesh.
//!
//! A [`Node`] is one connection to the mesh, and hosts any number of [`Actor`]s. An actor has
//! [`Behaviour`]s, each of which handles the [`Message`]s for one name. Its [`Security`] holds its
//! key, and says whom it trusts.
//!
//! Every message is signed and carries its own capability tokens. Its receiver judges it alone, and
//! trusts neither the mesh nor any earlier message.
//!
//! # Example
//!
//! A shop trusts a customer, who then places an order and gets the reply.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use actrix_client::{Mesh, Registration};
//! use actrix_nuactor::capability::{KeyKind, Path, PrivateKey};
//! use actrix_nuactor::{Behaviour, Message, Node, Security};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let mesh = Mesh::new("wss://mesh.example/signaling/ws", "https://mesh.example/ais")?;
//! let registration = Registration::new(1, "acme:node:1", "the realm's secret")?;
//! let node = Node::new(actrix_client::Actor::start(&mesh, &registration).await?).await?;
//!
//! let shop = node.actor(Security::new(PrivateKey::generate(KeyKind::Ed25519)), "shop");
//! let customer = node.actor(Security::new(PrivateKey::generate(KeyKind::Ed25519)), "customer");
//! shop.start()?;
//! customer.start()?;
//!
//! let customers_did = customer.security().did().clone();
//! shop.security().anchors(|anchors| anchors.add_root(customers_did))?;
//!
//! let order: Path = "/shop/order".parse()?;
//! shop.add_behaviour(Behaviour::new(order.clone(), |message: Message| async move {
//!     let item: String = message.payload().unwrap_or_default();
//!     if let Err(error) = message.reply(&format!("one {item}, coming up")).await {
//!         eprintln!("the reply was not sent: {error}");
//!     }
//! }))?;
//!
//! let timeout = Duration::from_secs(10);
//! let reply = customer.invoke(shop.handle(), &order, &"teapot", timeout).await?;
//! assert_eq!(reply.payload::<String>()?, "one teapot, coming up");
//! # Ok(())
//! # }
//! ```
//!
//! `services/cli/examples/delegation.rs` in the repository adds delegation, broadcasts and
//! revocation, and can be run.

#![warn(missing_docs)]

mod actor;
mod behaviour;
mod error;
mod inbox;
mod limiter;
mod memberships;
mod message;
mod node;
mod outbox;
mod router;
mod security;
mod transport;

pub use actor::Actor;
pub use actrix_capability as capability;
pub use behaviour::Behaviour;
pub use error::Error;
pub use inbox::Dropped;
pub use limiter::Limits;
pub use message::Message;
pub use node::Node;
pub use security::Security;
