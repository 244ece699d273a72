//! Redis as people run it: with ACL users, client certificates, too little memory and failovers.
//!
//! It also has the tests of what replicas do when they lag behind ks, or cannot reach each other.

mod acl;
mod eviction;
mod failover;
mod lagging_keys;
mod mesh;
mod refusals;
mod replica_streams;
mod tls;
