//! What the `actr` tool shows when its requests land on the console's port.

use actrix_tests::{Dev, Output, assert_contains, get};
use base64::{Engine, prelude::BASE64_STANDARD};

use super::{script::console_of, tool::Project};

/// Asserts that the tool failed, and showed both of the URLs that it should have used.
#[track_caller]
fn assert_directed(output: Output, dev: &Dev) {
    assert_ne!(output.code, 0, "{output:#?}");
    assert_contains(&output.stderr, "the port of the Actrix Mesh console");
    assert_contains(&output.stderr, dev.announced_text("/signaling_url"));
    assert_contains(&output.stderr, dev.announced_text("/ais_url"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_tool_is_told_where_to_go_and_gets_there_by_following_the_directions() {
    let dev = Dev::start(&[]);
    let console = console_of(&dev).address;
    let project = Project::new("1.0.0");
    let set = |key, value: &str| project.ok(&format!("config set network.{key} {value}"));
    let discover = "registry discover --list-only";

    let private_key = BASE64_STANDARD.encode([1; 32]);
    let publishing = project.publish(&private_key, &format!("http://{console}"));
    assert_directed(publishing, &dev);

    // These are the tool's defaults, with the port that this console has.
    set("ais_endpoint", &format!("http://{console}/ais"));
    set("signaling_url", &format!("ws://{console}/signaling/ws"));
    set("realm_secret", &dev.secret);
    assert_directed(project.run(discover), &dev);

    set("ais_endpoint", dev.announced_text("/ais_url"));
    assert_directed(project.run(discover), &dev);

    set("signaling_url", dev.announced_text("/signaling_url"));
    project.ok(discover);
    assert_contains(dev.process.log(), "a client has come to the wrong port");

    for path in [
        "signaling/health",
        "signaling/ws",
        "ais/current-key",
        "mfr/acme/verifying_key",
        "health",
    ] {
        let reply = get(&format!("http://{console}/{path}")).await.unwrap();
        assert_eq!(reply.status, 421, "{path}");
        assert_contains(reply.body, dev.announced_text("/ais_url"));
    }
}
