//! What every Actrix Mesh process needs, whichever service it runs: a life cycle, listeners, TLS,
//! secrets, and limits on rates and counts.

mod files;
mod health;
mod http_server;
mod lifecycle;
mod listener;
mod proxy_protocol;
mod quota;
mod rate;
mod secrets;
pub mod tls;
mod watched;

pub use actrix_time::Clock;
pub use files::{
    DecodedText, FileError, read_legacy_text, read_text, replace_private, write_private,
};
pub use health::{Dependency, DependencyHealth, Fault, Health, HealthReporter};
pub use http_server::{
    DEFAULT_IDLE_TIMEOUT, PeerAddr, PublicHttpOptions, Stream, UpgradedStream, serve_http,
    serve_http_with_idle_timeout, serve_public_http, upgraded_stream,
};
pub use lifecycle::{Lifecycle, Readiness};
pub use listener::{BindError, accept, bind, bind_one_family, interface_addresses};
pub use proxy_protocol::ProxyProtocol;
pub use quota::{Quota, Slot};
pub use rate::{KeyedLimiter, Limiter, Rate, address_key};
pub use secrets::{SecretDir, SecretList, random_secret};
pub use watched::{Watched, reload_watched_files};
