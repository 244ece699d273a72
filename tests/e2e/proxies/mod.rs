//! The mesh behind real nginx and HAProxy, and the public port as proxies and clients write to it.

mod configurations;
mod grpc_actor;
mod headers;
mod idle;
mod proxy_protocol;
mod setups;
mod wire;
