//! What every Actrix Mesh process needs, whichever service it runs: a life cycle, listeners, TLS,
//! secrets, and limits on rates and counts.

mod files;
mod health;
mod http_server;
mod lifecycle;
mod listener;
mod quota;
mod rate;
mod secrets;
pub mod tls;
mod watched;

pub use actrix_time::Clock;
pub use files::{FileError, read_text, replace_private, write_private};
pub use health::{Dependency, DependencyHealth, Fault, Health, HealthReporter};
pub use http_server::{PeerAddr, Stream, serve_http, serve_public_http};
pub use lifecycle::{Lifecycle, Readiness};
pub use listener::{BindError, accept, bind, bind_one_family, interface_addresses};
pub use quota::{Quota, Slot};
pub use rate::{KeyedLimiter, Limiter, Rate, address_key};
pub use secrets::{SecretDir, SecretList, random_secret};
pub use watched::Watched;
