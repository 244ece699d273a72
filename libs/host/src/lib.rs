//! What every Actrix Mesh process stands on, whichever service it runs.

mod dial;
mod files;
mod lifecycle;
mod listener;
mod quota;
mod rate;
mod secrets;
pub mod tls;

pub use actrix_time::Clock;
pub use dial::{Dialled, Remote};
pub use files::{FileError, Watched, read_text, replace_private, write_private};
pub use lifecycle::Lifecycle;
pub use listener::{
    BindError, PeerAddr, Stream, accept, bind, bind_one_family, interface_addresses, serve_http,
    serve_public_http,
};
pub use quota::{Quota, Slot};
pub use rate::{KeyedLimiter, Limiter, Rate, address_key};
pub use secrets::{SecretDir, SecretList, random_secret};
