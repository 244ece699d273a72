//! The harness that the end-to-end suites and the benchmarks share.
//!
//! It starts real processes, real servers and the published SDKs. A test picks one of four meshes:
//!
//! | Type | What runs |
//! |---|---|
//! | [`Dev`] | One `actrix-mesh dev` process |
//! | [`DevPair`] | Two `dev` processes that share PostgreSQL and Redis |
//! | [`Cluster`] | One process for each replica of each service |
//! | [`Embedded`] | The services inside the test's process, on a clock that the test moves |
//!
//! Each of them gives an [`Endpoint`], through which the test registers actors.
//!
//! Everything here panics when something is wrong, which is how a test fails.

mod actors;
pub mod actrix;
mod assertions;
mod cli;
mod cluster;
mod dev;
mod dev_pair;
mod embedded;
mod endpoint;
pub mod front_proxies;
mod hop;
mod metrics;
mod paths;
mod ports;
mod process;
mod proxy;
mod sdk;
pub mod servers;
pub mod traces;
pub mod turn;
mod wait;
mod web;

pub use actors::{
    CloseFrame, CredentialState, GENERATIONS, TypeNamer, assert_no_event, candidate, closed,
    deliver_signal, finds, next_event, ping, sealed_type, signed_type,
};
pub use assertions::{assert_contains, assert_refused};
pub use cli::{Cli, Output};
pub use cluster::{Cluster, Replica};
pub use dev::Dev;
pub use dev_pair::DevPair;
pub use embedded::Embedded;
pub use endpoint::{Endpoint, register_many};
pub use metrics::{Snapshot, metrics};
pub use paths::{built, repository};
pub use ports::{free_address, free_port};
pub use process::Process;
pub use proxy::Proxy;
pub use sdk::{SdkKind, SdkPair, sdk_peer};
pub use servers::{Certificates, Postgres, Redis};
pub use wait::{WAIT_TIMEOUT, eventually, within};
pub use web::{HttpReply, get};
