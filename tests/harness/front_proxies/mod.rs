//! Real nginx and HAProxy, to stand before a mesh, and the configurations that the manual gives.

mod manual;
mod server;

pub use manual::documented_configuration;
pub use server::FrontProxy;
