//! A role that may only read and write runs the mesh, once `migrate` has made the tables.

use std::time::{Duration, Instant};

use actrix_store::Location;
use actrix_tests::{Cli, Dev, Postgres, assert_contains};

use super::follower::Follower;

/// The statements of docs/postgresql.md, with `mesh` as the owner.
const GRANTS: &str = "GRANT USAGE ON SCHEMA public TO app; \
    ALTER DEFAULT PRIVILEGES FOR ROLE mesh IN SCHEMA public \
        GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO app";

/// A start that fails sooner than this has not waited, as it does for an outage.
const RETRY_TIMEOUT: Duration = Duration::from_secs(30);

/// Asserts that `dev` refuses to start without retrying, and gives what it printed.
fn refused_start(url: &str, words: &str) -> String {
    let data_dir = tempfile::tempdir().unwrap();
    let data_dir_flag = format!("--data-dir={}", data_dir.path().display());
    let mut flags = vec![data_dir_flag, format!("--set=store.url={url}")];
    flags.push("--listen=127.0.0.1:0".to_owned());

    let started = Instant::now();
    let output = Cli::new(flags).run("dev");
    assert!(output.failed_with(words), "{output:?}");
    assert!(started.elapsed() < RETRY_TIMEOUT);
    assert!(!output.stderr.contains("unavailable"), "{output:?}");
    output.stderr
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_without_ddl_rights_runs_on_migrated_tables_and_missing_rights_are_named() {
    let postgres = Postgres::start(None).await;
    let owners_url = postgres.database("mesh").await;
    let create_role = "CREATE USER app PASSWORD 'pg-hunter2'";
    postgres.query("mesh", create_role).await;
    postgres.query("mesh", GRANTS).await;
    postgres.write_access_rules("host all all all scram-sha-256");
    postgres.reload().await;
    let url = owners_url.replace("mesh:", "app:");

    let printed = refused_start(&url, "run `actrix-mesh migrate`");
    assert_contains(printed, "permission denied for schema public");

    let owner = Cli::with_settings(&[format!("store.url={owners_url}")]);
    let migrated = owner.json("migrate");
    assert_eq!(migrated["ks"]["from"], 0);
    assert_eq!(migrated["ais"]["to"], actrix_ais::SCHEMA.migrations.len());
    assert_contains(owner.ok("migrate"), "The tables of ais are up to date");

    let dev = Dev::start(&[&format!("store.url={url}")]);
    dev.cli.ok("check");
    drop(dev);

    let follower = Follower::start(&Location::parse(&url, None).unwrap()).await;
    let revoke = "REVOKE INSERT, DELETE ON ks_keys FROM app";
    postgres.query("mesh", revoke).await;
    let missing = "the role app lacks DELETE, INSERT on ks_keys";
    follower.reports(missing).await;
    refused_start(&url, missing);

    postgres.query("mesh", "GRANT ALL ON ks_keys TO app").await;
    follower.recovers().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn migrate_puts_each_services_tables_where_its_setting_says() {
    let postgres = Postgres::start(None).await;
    let shared = format!("store.url={}", postgres.database("mesh").await);
    let keys = format!("ks.store_url={}", postgres.database("keys").await);
    let tables = "SELECT DISTINCT schemaname || '.' || split_part(tablename, '_', 1) \
        FROM pg_tables WHERE tableowner = 'mesh' ORDER BY 1";

    Cli::with_settings(&[&keys]).ok("migrate");
    assert_eq!(postgres.query("keys", tables).await, ["public.ks"]);
    Cli::with_settings(&[&shared, &keys]).ok("migrate");
    assert_eq!(postgres.query("keys", tables).await, ["public.ks"]);
    assert_eq!(postgres.query("mesh", tables).await, ["public.ais"]);

    let create_schema = "CREATE SCHEMA other AUTHORIZATION mesh";
    postgres.query("mesh", create_schema).await;
    Cli::with_settings(&[format!("{shared}?options=-csearch_path%3Dother")]).ok("migrate ks");
    assert_eq!(
        postgres.query("mesh", tables).await,
        ["other.ks", "public.ais"]
    );

    let wrong_password = keys.replace("hunter2", "wrong");
    Cli::with_settings(&[&shared, &wrong_password]).fails("migrate", "PostgreSQL (ks.store_url)");
    Cli::with_settings(&[format!("{keys}?sslmode=maybe")])
        .fails("migrate", "ks.store_url: sslmode");
    Cli::with_settings(&[&keys]).fails("migrate ais", "store.url is not set");
}
