//! The servers that a replicated mesh needs, each started for one test, and certificates for TLS.

mod certificates;
mod pgbouncer;
mod postgres;
mod redis;

use std::path::Path;

pub use self::{
    certificates::Certificates, pgbouncer::PgBouncer, postgres::Postgres, redis::Redis,
};

/// Creates the database `mesh`, and gives the settings that make several processes one mesh.
pub(crate) async fn shared_state_settings(
    postgres: &Postgres,
    redis: &Redis,
    secrets_dir: &Path,
) -> Vec<String> {
    let database_url = postgres.database("mesh").await;
    vec![
        format!("store.url={database_url}"),
        format!("cache.url={}", redis.url()),
        format!("secrets.dir={}", secrets_dir.display()),
    ]
}
