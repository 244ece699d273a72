//! An import that cannot be done says why and changes nothing, and none writes to actrix's files.

use std::{fs, path::Path, process::Command};

use actrix_tests::{Cli, Dev, Postgres, actrix::ActrixSite, assert_contains};
use diesel::{Connection, SqliteConnection, connection::SimpleConnection};
use tempfile::TempDir;

use super::steps::{Actrix, cli_in};
use crate::support::{dev::postgres_store_setting, files::copy_recursively, stored::Contents};

/// The name and the digest of every file under `directory`.
///
/// Another process reads them, because closing a file here would drop SQLite's locks on it.
fn digests(directory: &Path) -> String {
    let mut command = Command::new("find");
    command
        .arg(directory)
        .args(["-type", "f", "-exec", "sha256sum", "{}", "+"]);
    Cli::output(&mut command).stdout
}

/// A copy of the site's files, such as a killed actrix leaves.
fn copy_of(site: &ActrixSite) -> TempDir {
    let copy = TempDir::new().unwrap();
    copy_recursively(&site.path("."), copy.path());
    copy
}

fn import_command(directory: &TempDir) -> String {
    format!(
        "import-actrix {}",
        directory.path().join("config.toml").display()
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dry_run_writes_nothing_and_no_import_touches_actrix() {
    let actrix = Actrix::start().await;
    actrix.actor("acme:echo:1").await;
    let postgres = Postgres::start(None).await;
    let store_flag = format!("--set={}", postgres_store_setting(&postgres).await);
    let parent = TempDir::new().unwrap();
    let cli = cli_in(&parent.path().join("data"));

    let dry_run = format!("{} --dry-run", actrix.site.import_command());
    assert_contains(cli.ok(&dry_run), "nothing was changed");
    assert_eq!(
        cli.json(&format!("{dry_run} {store_flag}"))["actors"]["new"],
        1
    );
    assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 0);
    let tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'";
    assert_eq!(postgres.query("mesh", tables).await, [""; 0]);

    // The rows are in the logs: of a running actrix, a killed one, and a copy without the indexes.
    let killed = copy_of(&actrix.site);
    let without_indexes = copy_of(&actrix.site);
    for name in ["actrix", "signer_keys"] {
        fs::remove_file(
            without_indexes
                .path()
                .join(format!("database/{name}.db-shm")),
        )
        .unwrap();
    }
    for directory in [&actrix.site.path(""), killed.path(), without_indexes.path()] {
        let before = digests(directory);
        let data_dir = TempDir::new().unwrap();
        let command = format!("import-actrix {}", directory.join("config.toml").display());

        let report = cli_in(data_dir.path()).json(&command);

        assert_eq!(report["actors"]["new"], 1);
        assert_eq!(report["signing_keys"]["new"], 1);
        assert_eq!(digests(directory), before);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_path_and_a_locked_or_damaged_file_are_named() {
    let site = ActrixSite::create();
    let parent = TempDir::new().unwrap();
    let cli = cli_in(&parent.path().join("data"));

    cli.fails("import-actrix /nowhere/config.toml", "/nowhere/config.toml");
    let elsewhere = format!("{} --database-dir /nowhere", site.import_command());
    cli.fails(&elsewhere, "/nowhere/actrix.db");

    let copy = copy_of(&site);
    let command = import_command(&copy);
    let main_file = copy.path().join("database/actrix.db");
    let mut holder = SqliteConnection::establish(main_file.to_str().unwrap()).unwrap();
    holder
        .batch_execute("PRAGMA journal_mode = DELETE; BEGIN EXCLUSIVE")
        .unwrap();
    cli.fails(&command, "actrix.db: database is locked");
    drop(holder);

    let mut bytes = fs::read(&main_file).unwrap();
    let first_page = 4096;
    bytes[first_page..].fill(0xa5);
    fs::write(&main_file, bytes).unwrap();
    let error = cli.run(&command).stderr;
    let is_called_damaged = error.contains("is damaged") || error.contains("is malformed");
    assert!(
        error.contains("actrix.db: ") && is_called_damaged,
        "{error}"
    );

    fs::write(
        &main_file,
        "not a database, but long enough to have a header",
    )
    .unwrap();
    cli.fails(&command, "actrix.db: file is not a database");

    let without_log = copy_of(&site);
    fs::remove_file(without_log.path().join("database/actrix.db-wal")).unwrap();
    cli.fails(&import_command(&without_log), "copy the -wal file too");

    fs::write(
        copy.path().join("config.toml"),
        "a = 1\nturn_secret = hunter2",
    )
    .unwrap();
    cli.fails(&command, "config.toml: line 2");
    assert!(!cli.run(&command).stderr.contains("hunter2"));

    assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clash_with_the_stores_own_ids_is_named_and_nothing_is_imported() {
    let site = ActrixSite::create();
    site.add_realm(2, "old secret");
    let dev = Dev::start(&[]);
    dev.new_realm("");

    let assert_clash = |words: &str| {
        let contents = Contents::of(&dev);
        let secrets = digests(&dev.path("secrets"));
        dev.cli.fails(&site.import_command(), words);
        assert_eq!(Contents::of(&dev), contents);
        assert_eq!(digests(&dev.path("secrets")), secrets);
    };
    assert_clash("signing key 1 clashes with this store's own key 1");

    let other_secrets = TempDir::new().unwrap();
    let flag = format!("--set=secrets.dir={}", other_secrets.path().display());
    let command = format!("{} {flag}", site.import_command());
    dev.cli
        .fails(&command, "secrets.dir is not that of this store");

    // With its key out of the way, ks has written its part by the time that ais fails.
    dev.cli.ok("keys revoke 1");
    assert_clash("realm 2 (\"shop 2\") clashes with this store's own realm 2");
}
