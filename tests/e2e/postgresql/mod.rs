//! PostgreSQL as people run it: with their URLs, certificates, poolers, roles and failovers.

mod beside_psql;
mod certificates;
mod connection_strings;
mod failover;
mod follower;
mod pooler;
mod roles;
mod transactions;
