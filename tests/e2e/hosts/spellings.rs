//! Tests settings that are written as for coturn and other servers, or saved on Windows.

use std::fs;

use actrix_tests::{Cli, Dev, Output, assert_contains};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

/// What `config show` prints for the setting `key` when it is given `text`.
fn shown(key: &str, text: &str) -> Value {
    let settings = Cli::with_settings(&[format!("{key}={text}")]).json("config show");
    let (section, name) = key.split_once('.').unwrap();
    settings[section][name].clone()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_spellings_of_other_servers_are_understood() {
    let ranges = "10.0.0.0-10.0.0.255, 10.1.0.1-10.1.0.3";
    let blocks = json!(["10.0.0.0/24", "10.1.0.1/32", "10.1.0.2/31"]);
    for key in [
        "turn.allowed_peers",
        "turn.denied_peers",
        "turn.trusted_proxies",
        "signaling.trusted_proxies",
    ] {
        assert_eq!(shown(key, ranges), blocks, "{key}");
    }

    for address in ["203.0.113.7/10.0.0.7", "relay.example.org"] {
        assert_eq!(shown("turn.advertise", address), json!([address]));
    }
    let listeners = json!(["10.0.0.7:3478", "[::1]:3478"]);
    assert_eq!(shown("turn.listen", "10.0.0.7 ::1"), listeners);
    assert_eq!(shown("signaling.listen", ":8080"), "0.0.0.0:8080");
    assert_eq!(shown("ops.listen", "0.0.0.0"), "0.0.0.0:9090");
    assert_eq!(shown("ks.address", "a, b:1"), "a:50051,b:1");
    assert_eq!(shown("turn.ports", "50000:50100"), "50000-50100");
    assert_eq!(shown("limits.allocation_bandwidth", "1MB"), 1_000_000);
    assert_eq!(shown("limits.connections", "50,000"), 50_000);
    assert_eq!(shown("telemetry.sample_ratio", "25%"), 0.25);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spelling_that_could_mean_two_things_is_refused_with_examples() {
    for (setting, words) in [
        ("turn.denied_peers=10.0.0.9-10.0.0.1", "10.0.0.1-10.0.0.9"),
        ("turn.advertise=203.0.113.0/24", "PUBLIC/PRIVATE"),
        ("limits.allocation_bandwidth=1,5MB", "1MB, 1MiB or 8Mbit"),
    ] {
        let cli = Cli::with_settings(&[setting]);
        assert_eq!(cli.fails("config check", words), 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn turn_listens_on_its_usual_port_at_an_address_without_one() {
    // No other program is likely to listen on this loopback address.
    let dev = Dev::start(&["turn.listen=127.43.18.2"]);

    assert_eq!(dev.turn().to_string(), "127.43.18.2:3478");
    dev.cli.ok("check");
}

fn show_file(content: &[u8]) -> Output {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    Cli::new([format!("--config={}", file.path().display())]).run("config show")
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_in_windows_1252_is_read_with_a_warning_only_if_a_value_depends_on_that() {
    let in_comment = show_file(b"# Dur\xe9e\r\ncredential.ttl = '10m'\r\n");
    assert_contains(in_comment.stdout, "ttl = \"10m\"");
    assert_eq!(in_comment.stderr, "");

    let in_value = show_file(b"\r\nturn.realm = 'caf\xe9'\r\n");
    assert_contains(in_value.stdout, "realm = \"café\"");
    let warning = "line 2: the file is not UTF-8, so turn.realm is read as Windows-1252";
    assert_contains(in_value.stderr, warning);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_line_that_was_spoilt_by_pasting_is_refused_with_its_cause() {
    for (line, cause) in [
        ("```toml", "Markdown"),
        ("keys.ttl =\u{a0}'1h'", "no-break space"),
        ("keys.ttl = “1h”", "curly quotation marks"),
    ] {
        let output = show_file(line.as_bytes());
        assert!(output.failed_with(cause), "{output:?}");
    }
}
