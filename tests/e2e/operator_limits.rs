//! The limits of `docs/limits.md` that operators meet.

use actrix_capability::{KeyKind, PrivateKey};
use actrix_proto::mesh::{ManufacturerKeyChange, admin_client::AdminClient};
use actrix_rpc::Party;
use actrix_tests::*;
use ed25519_dalek::SigningKey;
use futures_util::{StreamExt, stream};
use http::Method;

#[tokio::test(flavor = "multi_thread")]
async fn a_realms_name_secret_and_roots_may_reach_their_limits_and_not_pass_them() {
    let dev = Dev::start(&[]);
    let with_secret = |size| {
        std::fs::write(dev.path("chosen"), "x".repeat(size)).unwrap();
        format!(
            "realm create r --secret-file {}",
            dev.path("chosen").display()
        )
    };
    let with_roots = |count| {
        let roots =
            (0..count).map(|_| format!(" --root {}", PrivateKey::generate(KeyKind::Ed25519).did()));
        format!("realm create r{}", String::from_iter(roots))
    };
    let named = |size| format!("realm create {}", "x".repeat(size));
    for (limit, command) in [
        (128, &named as &dyn Fn(usize) -> String),
        (512, &with_secret),
        (32, &with_roots),
    ] {
        dev.cli.ok(&command(limit));
        for size in [limit + 1, 10 * limit] {
            dev.cli.fails(&command(size), &limit.to_string());
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_console_takes_only_small_requests_and_few_guesses() {
    let dev = Dev::start(&[]);
    let console = Door::new(
        dev.cli.json("console-link")["link"]
            .as_str()
            .unwrap()
            .split('/')
            .nth(2)
            .unwrap(),
        "",
    );
    let status = async |path, size| {
        console
            .call(
                Method::POST,
                path,
                &[("x-actrix-console", "1")],
                vec![b'x'; size],
            )
            .await
            .status()
            .as_u16()
    };
    assert_eq!(
        [
            status("/api/run", 64 << 10).await,
            status("/api/run", (64 << 10) + 1).await
        ],
        [401, 413]
    );
    let statuses: Vec<_> = stream::iter(0..100)
        .then(|_| status("/api/login", 5))
        .collect()
        .await;
    assert!(
        !statuses[..20].contains(&429) && statuses[20..].contains(&429),
        "{statuses:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_manufacturer_has_only_so_many_keys() {
    let dev = Dev::start(&[]);
    let mut admin = AdminClient::new(dev.channel(Party::Operator, Party::Ais));
    let fresh = || ManufacturerKeyChange {
        name: "acme".into(),
        public_key: SigningKey::from_bytes(&rand::random())
            .verifying_key()
            .to_bytes()
            .into(),
    };
    admin.enrol_manufacturer(fresh()).await.unwrap();
    for _ in 1..256 {
        admin.rotate_manufacturer_key(fresh()).await.unwrap();
    }
    assert_contains(
        admin
            .rotate_manufacturer_key(fresh())
            .await
            .unwrap_err()
            .message(),
        "at most 256 keys",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn ks_holds_only_so_many_keys_and_issuing_goes_on() {
    let postgres = Postgres::start(None).await;
    let dev = Dev::start(&[&format!("store.url={}", postgres.database("mesh").await)]);
    let revoked = "INSERT INTO ks_keys SELECT n, 1, 4000000000, 1, NULL FROM generate_series(2, 9999) n; \
        UPDATE ks_counters SET value = 9999 WHERE name = 'key'";
    postgres.query("mesh", revoked).await;
    // With this many keys, an unoptimised build may miss a call's deadline.
    eventually("ks refuses", async || {
        dev.cli
            .run("keys rotate")
            .failed_with("ks already holds 10000 keys")
    })
    .await;
    assert_eq!(
        postgres.query("mesh", "SELECT count(*) FROM ks_keys").await,
        ["10000"]
    );
    // A verifier waits only for a key that is a few ids ahead of its index.
    eventually("the newest key works", async || {
        let Ok(mut actor) = dev.try_actor("acme+a").await else {
            return false;
        };
        actor.identity().credential.key().0 == 10_000 && ping(&mut actor).await.is_ok()
    })
    .await;
}
