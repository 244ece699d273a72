//! The life of a realm through the admin API, as its actors feel it.

use actrix_tests::{Dev, assert_contains, assert_refused, eventually};
use actrix_time::Clock;
use serde_json::json;

use super::script::Script;

const ECHO: &str = "acme:echo:1";

#[tokio::test(flavor = "multi_thread")]
async fn a_realm_is_made_changed_given_a_new_secret_and_deleted() {
    let dev = Dev::start(&[]);
    let script = Script::logged_in(&dev).await;

    let settings = json!({ "name": "shop", "enabled": true, "expires_at": 0 });
    let created = script.send("POST /realms", settings).await;
    assert_eq!(created.status, 201);
    assert_eq!(created.body["realm"]["realm_id"], 2);
    let shop = dev.in_realm(2, created.body["realm_secret"].as_str().unwrap());
    shop.actor(ECHO).await;

    let changes = json!({ "name": "store", "enabled": false });
    let changed = script.send("PUT /realms/2", changes).await.ok();
    assert_eq!(changed["realm"]["name"], "store");
    assert_eq!(changed["realm"]["enabled"], false);
    assert_eq!(script.call("GET /realms/2").await.ok(), changed);
    assert_refused(shop.try_actor(ECHO).await, 403, "suspended");
    let enable = json!({ "enabled": true });
    script.send("PUT /realms/2", enable).await.ok();

    let earliest_end = Clock::system().unix() + 14_400;
    let rotated = script.call("POST /realms/2/secret/rotate").await.ok();
    assert_eq!(rotated["grace_seconds"], 14_400);
    assert!(rotated["previous_valid_until"].as_u64().unwrap() >= earliest_end);
    let new_secret = rotated["realm_secret"].as_str().unwrap();
    assert_ne!(new_secret, shop.secret);
    let is_admitted = async || shop.try_actor(ECHO).await.is_ok();
    eventually("the old secret still admits", is_admitted).await;
    dev.in_realm(2, new_secret).actor(ECHO).await;

    let listed = script.call("GET /realms").await.ok();
    assert_eq!(listed["realms"][1]["name"], "store");
    script.call("DELETE /realms/2").await.ok();
    assert_refused(shop.try_actor(ECHO).await, 403, "terminated");
    assert_eq!(dev.cli.json("realm list")[1]["status"], "terminated");
    let remaining = script.call("GET /realms").await.ok();
    assert_eq!(remaining["realms"], json!([listed["realms"][0]]));
    for route in ["GET /realms/2", "PUT /realms/2", "DELETE /realms/2"] {
        script.call(route).await.assert_error(404, "deleted");
    }

    let settings = json!({ "name": "later", "enabled": false, "expires_at": 4_000_000_000_u64 });
    let disabled = script.send("POST /realms", settings).await.body;
    assert_eq!(disabled["realm"]["status"], "Suspended");
    assert_eq!(disabled["realm"]["expires_at"], 4_000_000_000_u64);

    dev.cli.ok("realm update 3 --admission package");
    let unused = script.call("POST /realms/3/secret/rotate").await.ok();
    assert_contains(unused["note"].to_string(), "--admission secret");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_request_is_told_its_cause_in_json() {
    let dev = Dev::start(&[]);
    let script = Script::logged_in(&dev).await;
    let too_large = " ".repeat(64 * 1024 + 1);
    let cases = [
        ("POST /realms", "", 400, "missing field `name`"),
        ("POST /realms", "name=shop", 400, "the JSON body"),
        ("POST /realms", r#"{"name":""}"#, 400, "1 to 128 bytes"),
        ("POST /realms", &too_large, 413, "length limit"),
        ("PUT /realms/1", r#"{"name":"a\nb"}"#, 400, "control"),
        ("GET /realms/first", "", 400, "\"first\" is not an id"),
        ("GET /realms/4294967296", "", 400, "is not an id"),
        ("GET /realms/9", "", 404, "realm 9 does not exist"),
        (
            "POST /mfr/apply",
            r#"{"github_login":"9lives"}"#,
            400,
            "letter first",
        ),
        ("GET /mfr/9/status", "", 404, "no manufacturer 9"),
        ("GET /mfr/resolve/nobody", "", 404, "no manufacturer nobody"),
        ("POST /mfr/admin/keys/9/revoke", "", 404, "no key 9"),
        (
            "GET /mfr/pkg?mfr=a%20b",
            "",
            400,
            "the manufacturer must be",
        ),
        ("POST /mfr/pkg/9/revoke", "", 404, "no package 9"),
    ];

    for (route, body, status, cause) in cases {
        script.send(route, body).await.assert_error(status, cause);
    }
}
