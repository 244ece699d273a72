//! Copying a store into PostgreSQL, and backing one up and restoring it.

use std::{
    fs,
    io::{Seek, Write},
};

use actrix_client::{Identity, KeyId};
use actrix_tests::{Cli, Dev, DevPair, Postgres, actrix::ActrixSite, eventually};
use serde_json::Value;

use crate::support::stored::{Contents, assert_remembered, fill_every_table};

#[tokio::test(flavor = "multi_thread")]
async fn an_embedded_store_is_copied_whole_into_postgres_and_a_newer_schema_is_refused() {
    let mut dev = Dev::start(&[]);
    let postgres = Postgres::start(None).await;
    let identities = fill_every_table(&dev).await;
    import_an_actor(&dev);
    let before = Contents::of(&dev);
    let url = postgres.database("mesh").await;

    let copy = format!("copy-store --to {url}");
    dev.cli.fails(&copy, "stop it first");
    dev.process.kill();

    // The report has a line for each table, and no table may have been empty.
    let report = dev.cli.run(&copy);
    assert_eq!(report.code, 0, "{report:#?}");
    assert_eq!(report.stderr.lines().count(), 16, "{report:#?}");
    assert!(!report.stderr.contains(" 0 rows"), "{report:#?}");
    dev.cli.fails(&copy, "already has");

    // With the embedded store gone, the mesh can only be running on the copy.
    fs::remove_dir_all(dev.path("store")).unwrap();
    dev.settings.push(format!("store.url={url}"));
    dev.restart();
    assert_eq!(Contents::of(&dev), before);
    assert_remembered(&dev, &identities).await;

    // PostgreSQL is backed up with its own tool, which the error names.
    dev.cli.fails("backup /nonexistent", "pg_dump");

    dev.process.kill();
    let from_a_later_release = "UPDATE ais_counters SET value = 99 WHERE name = 'schema'";
    postgres.query("mesh", from_a_later_release).await;
    assert_does_not_start_on(&dev.cli, &url, "the ais schema is at version 99");

    let wrong_password = url.replace("hunter2", "wrong");
    assert_does_not_start_on(&dev.cli, &wrong_password, "password authentication failed");
}

/// Asserts that `dev` fails to start on the database at `url`, with these `words` in its error.
#[track_caller]
fn assert_does_not_start_on(cli: &Cli, url: &str, words: &str) {
    let start = format!("dev --listen 127.0.0.1:0 --set store.url={url}");
    cli.fails(&start, words);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_of_a_running_dev_restores_while_it_runs_or_elsewhere() {
    let dev = Dev::start(&[]);
    let backups_dir = tempfile::tempdir().unwrap();
    let identities = fill_every_table(&dev).await;
    let before = Contents::of(&dev);

    let backup = backups_dir.path().join("monday").display().to_string();
    let make_backup = format!("backup {backup}");
    assert_eq!(dev.cli.json(&make_backup)["backup"], backup);
    assert_eq!(dev.cli.json("audit")[0]["action"], "backup");
    dev.cli.fails(&make_backup, "not empty");

    // The restore must undo these changes. The backup has keys 1 and 2, so this makes key 3.
    dev.cli.ok("realm create later");
    dev.cli.ok("keys rotate");

    let restore_parent = format!("restore {}", backups_dir.path().display());
    dev.cli.fails(&restore_parent, "not a backup");

    dev.cli.ok(&format!("restore {backup}"));
    eventually("dev is back", async || {
        dev.try_actor("acme+a").await.is_ok()
    })
    .await;
    assert_eq!(Contents::of(&dev), before);
    assert_remembered(&dev, &identities).await;
    assert_eq!(dev.cli.json("audit")[0]["action"], "restore");
    assert_eq!(rotate_to_third_key(&dev), 4, "an id is never used twice");

    assert_restores_elsewhere(&backup, &identities).await;
}

/// Restores a backup into an empty data directory, and asserts that a mesh works on it.
async fn assert_restores_elsewhere(backup: &str, identities: &[Identity]) {
    let data_dir = tempfile::tempdir().unwrap();
    let cli = Cli::new([format!("--data-dir={}", data_dir.path().display())]);
    cli.ok(&format!("restore {backup}"));

    let moved = Dev::start_in(data_dir, &[]);
    assert_remembered(&moved, identities).await;

    // Nothing here tells which ids were used after the backup, so the restore skips 100,000.
    assert_eq!(
        rotate_to_third_key(&moved),
        100_003,
        "not even without the store that came later"
    );
    moved.cli.ok("check");
}

/// Fills the tables that only an import from actrix writes to.
fn import_an_actor(dev: &Dev) {
    let site = ActrixSite::create();
    site.add_many_actors(1, &[]);
    dev.cli.ok(&site.import_command());
}

/// Rotates the key of a mesh that has two, and gives the id of the new one.
fn rotate_to_third_key(dev: &Dev) -> Value {
    let keys = dev.cli.json("keys rotate");
    keys[2]["key_id"].clone()
}

#[tokio::test(flavor = "multi_thread")]
async fn running_services_follow_a_database_that_goes_back() {
    let pair = DevPair::start(&[]).await;
    let dev = &pair.devs[0];
    let url = pair.postgres.url("mesh");
    let dump = dump_database(&url);

    // The services learn of a realm and of two keys that the dump does not have.
    let later_realm = dev.new_realm("");
    dev.cli.ok("keys rotate");
    dev.cli.ok("keys rotate");
    later_realm.actor("acme:a:1").await;

    load_dump(&url, &dump);

    eventually("the restored key issues", async || {
        let outcome = dev.try_actor("acme+a").await;
        outcome.is_ok_and(|actor| actor.identity().credential.key() == KeyId(1))
    })
    .await;
    eventually("the later realm is gone", async || {
        let outcome = later_realm.try_actor("acme:a:1").await;
        outcome.is_err_and(|error| error.to_string().contains("does not exist"))
    })
    .await;
    dev.cli.ok("check");
}

/// The SQL that replaces the content of the database at `url` with what it holds at this moment.
fn dump_database(url: &str) -> String {
    let mut pg_dump = Postgres::program("pg_dump");
    pg_dump.args([url, "--clean"]);
    Cli::output(&mut pg_dump).stdout
}

/// Runs a dump's SQL on the database at `url`, in one transaction.
fn load_dump(url: &str, dump: &str) {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(dump.as_bytes()).unwrap();
    file.rewind().unwrap();

    let mut psql = Postgres::program("psql");
    psql.args([url, "-q", "-1", "-f", "-"]).stdin(file);
    let output = Cli::output(&mut psql);
    assert_eq!(output.code, 0, "{output:?}");
}
