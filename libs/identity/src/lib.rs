//! The domain model of Actrix Mesh, one for both generations of the actr protocol.
//!
//! Nothing here does I/O or reads a clock: times are Unix seconds, passed in.

mod acl;
mod base122;
mod credential;
mod id;
mod key;
mod key_index;
mod refusal;
mod standing;
pub mod turn;

pub use acl::{Acl, Rule, Verdict};
pub use credential::{Claims, Credential, Psk};
pub use id::{ActorId, ActorType, Generation, IdError, RealmId, check_name};
pub use key::{Key, KeyId};
pub use key_index::{KeyIndex, KeyInfo, KeyState};
pub use refusal::Refusal;
pub use standing::Standing;

/// The file that holds the secret of realm 1.
pub const FIRST_REALM_SECRET: &str = "realm-1";
