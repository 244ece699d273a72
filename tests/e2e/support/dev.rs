//! Shortcuts for starting an `actrix-mesh dev` process and for reading what it exposes.

use actrix_tests::{Dev, Postgres, get};

/// Creates the database `mesh`, and gives the setting that makes a process keep its data there.
pub(crate) async fn postgres_store_setting(postgres: &Postgres) -> String {
    let url = postgres.database("mesh").await;
    format!("store.url={url}")
}

/// The process's metrics, as the text that Prometheus scrapes.
pub(crate) async fn metrics_text(dev: &Dev) -> String {
    let url = format!("{}/metrics", dev.announced_text("/ops_url"));
    get(&url).await.unwrap().body
}
