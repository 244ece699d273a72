//! Meshes that keep their shared state in PostgreSQL and Redis, so that replicas act as one.

mod shared_state;
mod startup;
mod tls;
