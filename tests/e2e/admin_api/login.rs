//! Logging in, the limit on failed logins, and the routes that need no login.

use std::fs;

use actrix_tests::{Dev, assert_contains, eventually};
use http::Method;
use serde_json::{Value, json};

use super::script::{Script, console_of};

const PASSWORD: &str = "correct:horse: staple";

/// Starts a mesh whose file of login tokens has the line that the import adds.
fn start_with_password() -> Dev {
    let mut dev = Dev::start(&[]);
    let lines = format!("{}\nactrix:{PASSWORD}\n", dev.secret_file("console"));
    fs::write(dev.path("secrets/console"), lines).unwrap();
    dev.restart();
    dev
}

/// The token that the mesh made, which is the first line of the file.
fn generated_token(dev: &Dev) -> String {
    let lines = dev.secret_file("console");
    lines.lines().next().unwrap().to_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_imported_password_gives_a_bearer_token_until_its_line_is_removed() {
    let dev = start_with_password();
    let mut script = Script::anonymous(&dev);
    for route in [
        "GET /realms",
        "POST /realms",
        "DELETE /realms/1",
        "POST /realms/1/secret/rotate",
        "POST /mfr/apply",
        "GET /mfr/admin/list",
        "POST /mfr/admin/1/approve",
        "GET /mfr/resolve/acme",
        "GET /mfr/pkg",
        "POST /mfr/pkg/1/revoke",
    ] {
        script.call(route).await.assert_error(401, "auth/login");
    }
    let last_part = script.log_in("staple").await;
    last_part.assert_error(401, "the password is not");

    assert_eq!(script.log_in(PASSWORD).await.ok()["expires_in"], 43_200);
    let created = script.send("POST /realms", json!({ "name": "shop" })).await;
    assert_eq!(created.status, 201);
    assert_eq!(dev.cli.json("audit")[0]["operator"], "actrix (console)");

    fs::write(dev.path("secrets/console"), generated_token(&dev)).unwrap();
    let has_ended = async || script.call("GET /realms").await.status == 401;
    eventually("the session ends", has_ended).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn only_failed_logins_are_limited_and_both_apis_share_the_limit() {
    let dev = start_with_password();
    let mut script = Script::anonymous(&dev);
    let console = console_of(&dev);
    let page_login = async |token: &str| {
        let headers = [("x-actrix-console", "1")];
        let reply = console.call(Method::POST, "/api/login", &headers, token.to_owned());
        reply.await
    };

    for _ in 0..30 {
        script.log_in(PASSWORD).await.ok();
    }
    assert_eq!(page_login(PASSWORD).await.status(), 200);

    for _ in 0..10 {
        assert_eq!(script.log_in("mistyped").await.status, 401);
        assert_eq!(page_login("mistyped").await.status(), 403);
    }
    // A failure is forgiven every few seconds, so a slow machine needs a few more.
    let is_limited = async || {
        page_login("mistyped").await;
        script.log_in(PASSWORD).await.status == 429
    };
    eventually("the password is refused", is_limited).await;
    let is_limited = async || {
        let reply = page_login("mistyped").await;
        reply.status() == 429 && reply.headers()["retry-after"] == "6"
    };
    eventually("the page is refused", is_limited).await;

    script.log_in(&generated_token(&dev)).await.ok();
    script.call("GET /realms").await.ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn every_other_route_says_what_to_use_instead() {
    let dev = Dev::start(&[]);
    let script = Script::logged_in(&dev).await;
    let cases = [
        ("POST /mfr/7/verify", 501, "/approve"),
        ("GET /mfr/7/challenge", 501, "does not look at GitHub"),
        ("GET /capabilities", 501, "actrix-mesh status"),
        ("GET /node", 501, "actrix-mesh status"),
        ("GET /node/services", 501, "actrix-mesh status"),
        ("GET /platform", 501, "actrix-mesh status"),
        ("GET /services/ais", 501, "actrix-mesh status"),
        ("POST /node/shutdown", 501, "SIGTERM"),
        ("POST /node/restart", 501, "systemd"),
        ("POST /node/reload", 501, "restart it for new settings"),
        ("GET /network/probe/3478", 501, "actrix-mesh check"),
        ("GET /metrics/timeseries", 501, "Prometheus"),
        ("PUT /config-file", 501, "actrix-mesh config"),
        ("GET /registry", 501, "actrix-mesh config"),
        ("GET /config/overrides", 501, "actrix-mesh config"),
        ("DELETE /config/overrides/a.b", 501, "actrix-mesh config"),
        ("GET /config/turn/realm", 501, "actrix-mesh config"),
        ("GET /services/signer/keys", 501, "actrix-mesh keys list"),
        ("GET /services/ais/keys", 501, "actrix-mesh keys list"),
        ("POST /services/signer/keys/cleanup", 501, "by itself"),
        ("GET /nothing", 404, "no such route"),
        ("PATCH /realms/1", 405, "does not take PATCH"),
    ];
    for (route, status, advice) in cases {
        script.call(route).await.assert_error(status, advice);
    }

    let console = &script.console;
    let old_page = console.call(Method::GET, "/admin", &[], "").await;
    assert_eq!(old_page.headers()["location"], "/");

    let cross_site = [("sec-fetch-site", "cross-site")];
    let reply = console.call(Method::POST, "/admin/api/auth/login", &cross_site, "{}");
    assert_eq!(reply.await.status(), 403);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_pages_command_route_has_the_realm_rules_too() {
    let dev = Dev::start(&[]);
    let script = Script::logged_in(&dev).await;
    let cookie = format!("actrix_session={}", script.token);
    let run = async |command: &Value, confirmed: bool| -> Value {
        let headers = [("x-actrix-console", "1"), ("cookie", &cookie)];
        let call = json!({ "command": { "realm": { "acl": command } }, "confirmed": confirmed });
        let console = &script.console;
        let reply = console.call(Method::POST, "/api/run", &headers, call.to_string());
        serde_json::from_slice(reply.await.body()).unwrap()
    };

    let rule = json!({
        "realm": 1,
        "permission": "deny",
        "caller": "*",
        "callee": "acme+*",
        "caller_realm": 7,
    });
    let add = json!({ "add": rule });
    assert_contains(run(&add, false).await["warning"].to_string(), "Deny calls");
    assert_eq!(run(&add, true).await["result"]["caller_realm"], 7);

    let list = json!({ "list": { "realm": 1 } });
    let listed = run(&list, false).await;
    assert_eq!(listed["result"], dev.cli.json("realm acl list 1"));

    let remove = json!({ "remove": { "realm": 1, "rule": 1 } });
    assert_eq!(run(&remove, true).await["result"]["rule_id"], 1);
    assert_eq!(run(&list, false).await["result"], json!([]));
}
