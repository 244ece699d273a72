//! The smallest replicated mesh: two `actrix-mesh dev` processes.

use tempfile::TempDir;

use crate::{
    dev::Dev,
    servers::{Postgres, Redis, shared_state_settings},
};

/// Two `dev` processes that form one mesh, by sharing PostgreSQL, Redis and their secrets.
pub struct DevPair {
    pub devs: [Dev; 2],
    pub redis: Redis,
    /// The server of the mesh's database, which is named `mesh`.
    pub postgres: Postgres,
    /// The directory of secret files.
    pub secrets: TempDir,
}

impl DevPair {
    /// Starts the servers, and then both processes with these `KEY=VALUE` settings.
    pub async fn start(test_settings: &[&str]) -> Self {
        let postgres = Postgres::start(None).await;
        let redis = Redis::start().await;
        let secrets = TempDir::new().unwrap();

        let shared = shared_state_settings(&postgres, &redis, secrets.path()).await;
        let mut settings: Vec<&str> = shared.iter().map(String::as_str).collect();
        settings.extend(test_settings);

        Self {
            devs: [Dev::start(&settings), Dev::start(&settings)],
            redis,
            postgres,
            secrets,
        }
    }
}
