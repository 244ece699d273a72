//! A stand-in for actrix, the server that the mesh takes over from.
//!
//! [`ActrixSite`] keeps a configuration and databases in actrix's layout, and issues credentials in
//! its format. [`ActrixServer`] puts that behind a port, for SDKs to register with.

mod server;
mod site;

pub use self::{
    server::ActrixServer,
    site::{ActrixSite, SignedPackage},
};
