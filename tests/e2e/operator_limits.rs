//! The limits of `docs/limits.md` that operators meet.

use std::fs;

use actrix_capability::{KeyKind, PrivateKey};
use actrix_client::KeyId;
use actrix_proto::mesh::{ManufacturerKeyChange, admin_client::AdminClient};
use actrix_rpc::Party;
use actrix_tests::{Dev, Endpoint, Postgres, assert_contains, eventually, ping};
use ed25519_dalek::SigningKey;
use http::Method;

use crate::support::dev::postgres_store_setting;

#[tokio::test(flavor = "multi_thread")]
async fn a_realms_name_secret_and_roots_may_reach_their_limits_and_not_pass_them() {
    let dev = Dev::start(&[]);

    assert_command_limit(&dev, 128, |name_length| {
        format!("realm create {}", "x".repeat(name_length))
    });

    assert_command_limit(&dev, 512, |secret_length| {
        let secret_file = dev.path("chosen");
        fs::write(&secret_file, "x".repeat(secret_length)).unwrap();
        format!("realm create r --secret-file {}", secret_file.display())
    });

    assert_command_limit(&dev, 32, |root_count| {
        let mut command = "realm create r".to_owned();
        for _ in 0..root_count {
            let root = PrivateKey::generate(KeyKind::Ed25519);
            command += &format!(" --root {}", root.did());
        }
        command
    });
}

/// Asserts that a command works at the size `limit`, and beyond it fails and names the limit.
#[track_caller]
fn assert_command_limit(dev: &Dev, limit: usize, command_of_size: impl Fn(usize) -> String) {
    dev.cli.ok(&command_of_size(limit));

    for size in [limit + 1, 10 * limit] {
        dev.cli.fails(&command_of_size(size), &limit.to_string());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_console_takes_only_small_requests_and_few_guesses() {
    let dev = Dev::start(&[]);
    let console = console_of(&dev);

    // The largest request is read, and then refused because nobody has logged in.
    let max_body_bytes = 64 << 10;
    assert_eq!(post(&console, "/api/run", max_body_bytes).await, 401);
    assert_eq!(post(&console, "/api/run", max_body_bytes + 1).await, 413);

    let mut statuses = Vec::new();
    for _ in 0..100 {
        statuses.push(post(&console, "/api/login", 5).await);
    }
    let (within_burst, beyond_burst) = statuses.split_at(20);
    assert!(!within_burst.contains(&429), "{statuses:?}");
    assert!(beyond_burst.contains(&429), "{statuses:?}");
}

/// The console's port, as an endpoint that is good only for HTTP calls.
fn console_of(dev: &Dev) -> Endpoint {
    let printed = dev.cli.json("console-link");
    let link = printed["link"].as_str().unwrap();

    // The link has the form `http://HOST:PORT/...`.
    let address = link.split('/').nth(2).unwrap();
    Endpoint::new(address, "")
}

/// Posts `length` meaningless bytes with the header of the console's page, and gives the status.
async fn post(console: &Endpoint, path: &str, length: usize) -> u16 {
    let headers = [("x-actrix-console", "1")];
    let body = vec![b'x'; length];
    let reply = console.call(Method::POST, path, &headers, body).await;
    reply.status().as_u16()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_manufacturer_has_only_so_many_keys() {
    let dev = Dev::start(&[]);
    let mut admin = AdminClient::new(dev.channel(Party::Operator, Party::Ais));

    admin.enrol_manufacturer(new_acme_key()).await.unwrap();
    for _ in 1..256 {
        admin.rotate_manufacturer_key(new_acme_key()).await.unwrap();
    }

    let one_more = admin.rotate_manufacturer_key(new_acme_key()).await;
    assert_contains(one_more.unwrap_err().message(), "at most 256 keys");
}

/// A request that gives the manufacturer `acme` a random key.
fn new_acme_key() -> ManufacturerKeyChange {
    let key = SigningKey::from_bytes(&rand::random());
    ManufacturerKeyChange {
        name: "acme".into(),
        public_key: key.verifying_key().to_bytes().into(),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn ks_holds_only_so_many_keys_and_issuing_goes_on() {
    let postgres = Postgres::start(None).await;
    let store_setting = postgres_store_setting(&postgres).await;
    let dev = Dev::start(&[&store_setting]);

    // This adds keys 2 to 9,999, all revoked, which leaves room for one more.
    let add_revoked_keys = "\
        INSERT INTO ks_keys SELECT n, 1, 4000000000, 1, NULL FROM generate_series(2, 9999) n; \
        UPDATE ks_counters SET value = 9999 WHERE name = 'key'";
    postgres.query("mesh", add_revoked_keys).await;

    // One rotation makes the last key, and the next is refused. There may be more attempts, because
    // with this many keys an unoptimised build can miss a call's deadline.
    eventually("ks refuses", async || {
        let rotation = dev.cli.run("keys rotate");
        rotation.failed_with("ks already holds 10000 keys")
    })
    .await;
    let key_count = postgres.query("mesh", "SELECT count(*) FROM ks_keys").await;
    assert_eq!(key_count, ["10000"]);

    // The first attempts may fail, because a verifier waits only for a key that is a few ids ahead
    // of those that it knows.
    eventually("the newest key works", async || {
        let Ok(mut actor) = dev.try_actor("acme+a").await else {
            return false;
        };
        let issuing_key = actor.identity().credential.key();
        issuing_key == KeyId(10_000) && ping(&mut actor).await.is_ok()
    })
    .await;
}
