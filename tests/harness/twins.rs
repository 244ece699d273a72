use tempfile::TempDir;

use crate::{Dev, Postgres, Redis};

/// Two `dev` processes that are one mesh.
pub struct Twins {
    pub devs: [Dev; 2],
    pub redis: Redis,
    pub postgres: Postgres,
    pub secrets: TempDir,
}

impl Twins {
    pub async fn start(settings: &[&str]) -> Self {
        let (postgres, redis, secrets) = (
            Postgres::start(None).await,
            Redis::start("").await,
            TempDir::new().unwrap(),
        );
        let shared = [
            format!("store.url={}", postgres.database("mesh").await),
            format!("cache.url={}", redis.url()),
            format!("secrets.dir={}", secrets.path().display()),
        ];
        let settings: Vec<_> = shared
            .iter()
            .map(String::as_str)
            .chain(settings.iter().copied())
            .collect();
        Self {
            devs: [Dev::start(&settings), Dev::start(&settings)],
            redis,
            postgres,
            secrets,
        }
    }
}
