//! Opens the data that earlier releases wrote, which is kept in `tests/fixtures`.
//!
//! The fixtures are never changed. A new storage format gets new ones beside them.

use std::{
    fs::{self, File},
    path::Path,
};

use actrix_client::{Connection, Credential, Identity};
use actrix_tests::{
    Cli, Dev, GENERATIONS, Postgres, actrix::ActrixSite, deliver_signal, repository,
};
use serde_json::Value;

use crate::support::{
    files::copy_recursively,
    identities::disconnect,
    stored::{Contents, assert_remembered},
};

/// The value of `store.url` that means the SQLite files in the data directory.
const EMBEDDED_STORE_URL: &str = "";

/// Format 1 is that of the first release.
#[tokio::test(flavor = "multi_thread")]
async fn what_format_1_stored_opens_whole_and_its_credentials_work() {
    assert_opens_whole("format-1", async |_, _| {}).await;
}

/// Format 2 adds realm rules, and what is imported from actrix.
#[tokio::test(flavor = "multi_thread")]
async fn what_format_2_stored_opens_whole_and_its_credentials_work() {
    assert_opens_whole("format-2", async |dev, expected| {
        let list_rules = format!("realm acl list {}", ActrixSite::REALM);
        assert_eq!(dev.cli.json(&list_rules), expected["rules"]);

        let old_realm = dev.in_realm(ActrixSite::REALM, ActrixSite::REALM_SECRET);
        let mut caller = old_realm.actor("acme:caller:1").await;
        let identities = recorded_identities(dev, &expected["imported"]).await;
        let mut imported = Connection::open(&dev.mesh, identities[0].clone())
            .await
            .unwrap();
        deliver_signal(&mut caller, &mut imported).await.unwrap();
        imported.renew().await.unwrap();
    })
    .await;
}

/// Starts a mesh on each store of the fixture `name`, and checks what every format holds.
/// `check_the_rest` is given the mesh and the fixture's `expected.json`.
async fn assert_opens_whole(name: &str, check_the_rest: impl AsyncFn(&Dev, &Value)) {
    let fixtures = repository().join("tests/fixtures").join(name);
    let postgres = Postgres::start(None).await;
    let postgres_url = postgres.database("mesh").await;
    load_sql_file(&postgres_url, &fixtures.join("postgres.sql"));

    let expected = fs::read(fixtures.join("expected.json")).unwrap();
    let expected: Value = serde_json::from_slice(&expected).unwrap();

    for store_url in [EMBEDDED_STORE_URL, &postgres_url] {
        // PostgreSQL needs the data directory too, for the secrets in it.
        let data_dir = tempfile::tempdir().unwrap();
        copy_recursively(&fixtures.join("data/."), data_dir.path());
        let dev = Dev::start_in(data_dir, &[&format!("store.url={store_url}")]);

        assert_eq!(Contents::of(&dev).to_json(), expected["contents"]);

        let identities = recorded_identities(&dev, &expected["identities"]).await;
        assert_remembered(&dev, &identities).await;
        check_the_rest(&dev, &expected).await;
    }
}

/// Runs a file of SQL on the database at `url`, and asserts that every statement succeeds.
fn load_sql_file(url: &str, path: &Path) {
    let mut psql = Postgres::program("psql");
    psql.args([url, "-q", "-v", "ON_ERROR_STOP=1"])
        .stdin(File::open(path).unwrap());

    let output = Cli::output(&mut psql);
    assert_eq!(output.code, 0, "{output:?}");
}

/// Rebuilds the identities that a fixture records, the signed one first.
///
/// A record has only an id and its secrets. The other fields are taken from a new actor.
async fn recorded_identities(dev: &Dev, records: &Value) -> Vec<Identity> {
    let records = records.as_array().unwrap();

    let mut identities = Vec::new();
    for (record, type_named) in records.iter().zip(GENERATIONS) {
        let mut identity = disconnect(dev.actor(&type_named("mould")).await);
        identity.id = record["id"].as_str().unwrap().parse().unwrap();
        identity.credential = Credential::decode(&from_hex(&record["credential"])).unwrap();
        identity.renewal_token = from_hex(&record["renewal_token"]);
        identities.push(identity);
    }
    identities
}

fn from_hex(text: &Value) -> Vec<u8> {
    hex::decode(text.as_str().unwrap()).unwrap()
}
