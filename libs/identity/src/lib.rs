//! The domain model of Actrix Mesh: ids, credentials, keys, access rules and refusals.
//!
//! One model serves both generations of the actr protocol (see [`Generation`]). Nothing here does
//! I/O or reads a clock: callers pass the time in.
//!
//! The comments name three services. *ks*, the key server, stores the keys. *ais*, the identity
//! service, registers actors and issues their credentials. *signaling* holds actors' connections.

mod acl;
mod actor_id;
mod actor_type;
mod base122;
mod claims;
mod close_reason;
mod credential;
mod generation;
mod id_error;
mod key;
mod key_id;
mod key_index;
mod outage;
mod paging;
mod psk;
mod realm_rules;
mod refusal;
mod sealed_token;
mod standing;
pub mod turn;
mod type_pattern;

pub use acl::{Acl, Rule, Verdict};
pub use actor_id::{ActorId, RealmId};
pub use actor_type::{ActorType, check_name};
pub use claims::Claims;
pub use close_reason::CloseReason;
pub use credential::Credential;
pub use generation::Generation;
pub use id_error::IdError;
pub use key::Key;
pub use key_id::KeyId;
pub use key_index::{KeyIndex, KeyInfo, KeyState};
pub use outage::Outage;
pub use paging::take_page;
pub use psk::Psk;
pub use realm_rules::{MAX_REALM_RULES, RealmRule};
pub use refusal::Refusal;
pub use standing::{Callee, Standing};
pub use type_pattern::{PatternError, TypePattern};

/// The name of the file, in the directory of secrets, that holds the secret of realm 1.
pub const FIRST_REALM_SECRET: &str = "realm-1";
