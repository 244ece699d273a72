//! NuActor capabilities: signed, narrowing, expiring delegations that need no central authority.
//!
//! - A party is a [`Did`], which is the public half of a [`PrivateKey`].
//! - A capability is a [`Path`]. `/shop` implies `/shop/order`.
//! - A [`Token`] grants capabilities from one party to another. It can hold the token that its
//!   issuer was granted, and so on, which makes a *chain*. Each token may only narrow its parent.
//! - A [`Context`] holds the *anchors* that make a chain mean something: whom a party trusts.
//! - An [`Envelope`] is a signed message. It carries chains, and its signature proves that the
//!   sender is the party to whom they were granted.
//!
//! Nothing here does I/O or reads a clock. Every time is passed in, as Unix nanoseconds.
//!
//! # Example
//!
//! Alice delegates `/shop` to Bob. Carol, who trusts only Alice, then lets Bob place an order.
//!
//! ```
//! use actrix_capability::{Action, Context, Grant, Need, Path, SECOND, Token};
//! use actrix_capability::{KeyKind, PrivateKey};
//!
//! # fn main() -> Result<(), actrix_capability::Error> {
//! let now = 1_800_000_000 * SECOND;
//! let alice = PrivateKey::generate(KeyKind::Ed25519);
//! let bob = PrivateKey::generate(KeyKind::Ed25519);
//! let carol = PrivateKey::generate(KeyKind::Secp256k1);
//!
//! let shop = ["/shop".parse::<Path>()?];
//! let grant = Grant::new(Action::Delegate, bob.did(), &shop, now + 3600 * SECOND);
//! let delegation = Token::issue(&alice, grant, None)?;
//!
//! let order = ["/shop/order".parse::<Path>()?];
//! let grant = Grant::new(Action::Invoke, bob.did(), &order, now + 60 * SECOND);
//! let tokens = [Token::issue(&bob, grant, Some(&delegation))?];
//!
//! let mut carols_context = Context::new(carol.did().clone());
//! carols_context.add_root(alice.did().clone())?;
//! let need = Need {
//!     sender: bob.did(),
//!     capabilities: &order,
//!     receiver: Some(carol.did()),
//!     topic: None,
//! };
//! assert!(carols_context.authorise(&tokens, need, now).is_ok());
//!
//! // Once Carol has Alice's revocation, no chain through the delegation counts.
//! carols_context.add_revocation(delegation.revocation(&alice)?, now)?;
//! assert!(carols_context.authorise(&tokens, need, now).is_err());
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]

pub mod admission;
mod chain;
mod context;
mod context_json;
mod did;
mod envelope;
mod error;
mod grant;
mod handle;
mod json;
mod need;
mod path;
mod private_key;
mod replays;
mod token;
mod token_list;

pub use context::Context;
pub use did::{Did, KeyKind};
pub use envelope::Envelope;
pub use error::{Error, Rule};
pub use grant::{Action, Grant};
pub use handle::Handle;
pub use need::Need;
pub use path::Path;
pub use private_key::PrivateKey;
pub use replays::Replays;
pub use token::{Token, TokenId};

/// One second in nanoseconds, which is the unit of every time in this crate.
pub const SECOND: u64 = 1_000_000_000;
