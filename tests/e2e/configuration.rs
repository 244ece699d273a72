//! Tests how settings are read: any reasonable form is accepted, and nonsense gets a clear error.

use std::fs;

use actrix_tests::{Cli, assert_contains, repository};
use serde_json::Value;
use tempfile::NamedTempFile;

/// A configuration file in the usual form.
const PLAIN_FILE: &str = r#"[credential]
ttl = "10m"

[limits]
rate = "off"

[turn]
allowed_peers = ["10.0.0.0/8", "192.168.0.1"]
"#;

/// The same settings with dotted keys, a dash for an underscore, and values of other types.
const DOTTED_FILE: &str = "credential.ttl = 600\n\
    limits.rate = false\n\
    turn.allowed-peers = '10.0.0.0/8, 192.168.0.1'";

/// Variables that Kubernetes sets in a pod for each Service. They only look like settings.
const KUBERNETES_VARIABLES: [&str; 4] = [
    "ACTRIX_MESH_KS_PORT",
    "ACTRIX_MESH_KS_SERVICE_HOST",
    "ACTRIX_MESH_KS_SERVICE_PORT_GRPC",
    "ACTRIX_TURN_PORT_3478_UDP_ADDR",
];

/// A temporary configuration file.
struct ConfigFile {
    file: NamedTempFile,
}

impl ConfigFile {
    fn new(content: impl AsRef<[u8]>) -> Self {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, content).unwrap();
        Self { file }
    }

    /// Runs commands that read this file.
    fn cli(&self) -> Cli {
        Cli::new([format!("--config={}", self.file.path().display())])
    }
}

/// What `config show` prints for a file with this content.
fn show(content: impl AsRef<[u8]>) -> String {
    let file = ConfigFile::new(content);
    file.cli().ok("config show")
}

/// Asserts that such a file fails `config check` with `words`, and that no error shows `hunter2`.
#[track_caller]
fn assert_invalid(content: &str, words: &str) {
    let file = ConfigFile::new(content);
    let cli = file.cli();

    let exit_code = cli.fails("config check", words);
    assert_eq!(exit_code, 2);
    assert!(!cli.run("config show").stderr.contains("hunter2"));
}

#[tokio::test(flavor = "multi_thread")]
async fn any_form_of_a_file_gives_the_same_settings_and_what_is_shown_reads_back() {
    let shown = show(PLAIN_FILE);
    assert_contains(&shown, "ttl = \"10m\"");

    // Windows tools add a byte order mark, end lines with CRLF, and may write UTF-16.
    let windows = format!("\u{feff}{}", PLAIN_FILE.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(show(windows), shown);
    assert_eq!(show(utf16), shown);

    assert_eq!(show(PLAIN_FILE.to_uppercase()), shown);
    assert_eq!(show(DOTTED_FILE), shown);
    assert_eq!(show(&shown), shown);
}

#[tokio::test(flavor = "multi_thread")]
async fn later_sources_win_and_kubernetes_variables_do_no_harm() {
    let file = ConfigFile::new(
        "credential.ttl = '1m'\n\
         keys.ttl = '1m'\n\
         keys.tolerance = '1m'\n\
         store.url = 'postgres://me:hunter2@db/x'",
    );
    let cli = file.cli();

    // The file says one minute, the environment two, and the flag three.
    let mut config_show = cli.command("config show --json --set keys.tolerance=3m");
    for name in KUBERNETES_VARIABLES {
        config_show.env(name, "tcp://10.0.0.1:1");
    }
    config_show.env("ACTRIX_KEYS_TTL", "2m");
    config_show.env("ACTRIX_KEYS__TOLERANCE", "2m");

    let output = Cli::output(&mut config_show);
    let shown: Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(shown["credential"]["ttl"], "1m");
    assert_eq!(shown["keys"]["ttl"], "2m");
    assert_eq!(shown["keys"]["tolerance"], "3m");
    assert_eq!(shown["store"]["url"], "postgres://me:***@db/x");

    // A misspelled variable is still reported.
    let mut config_check = cli.command("config check");
    config_check.env("ACTRIX_KEYS_TLL", "1h");
    assert_contains(
        Cli::output(&mut config_check).stderr,
        "ACTRIX_KEYS_TLL: there is no setting keys.tll; the nearest is keys.ttl",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn nonsense_gets_one_sentence_with_its_line_and_no_password() {
    // These settings do not exist.
    assert_invalid(
        "\n[signaling]\nhartbeat = '3s'",
        "line 3: there is no setting signaling.hartbeat; the nearest is signaling.heartbeat",
    );
    assert_invalid(
        "otlp_endpoint = 'x'",
        "the nearest is telemetry.otlp_endpoint",
    );

    // These values are malformed, or contradict another.
    assert_invalid("keys.ttl = 'soon'", "line 1: keys.ttl must be a duration");
    assert_invalid("keys.ttl = '1h'\nKEYS.ttl = '2h'", "set twice");
    assert_invalid(
        "credential.ttl = '2h'",
        "keys.tolerance is shorter than credential.ttl",
    );
    assert_invalid("turn.ports = '9-1'", "turn.ports must be");
    assert_invalid("log.level = 'lots'", "log.level");

    // These faulty lines hold a password, so the error must not quote them.
    assert_invalid("\nstore.url = 'postgres://me:hunter2@db", "line 2");
    assert_invalid(
        "store.url = 'mysql://me:hunter2@db'",
        "store.url: it must start with",
    );
    assert_invalid("cache.url = 'redis://:hunter2@:x'", "cache.url");

    let unconfigured = Cli::new([]);
    unconfigured.fails("serve ks", "secrets.dir is not set");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_reference_in_the_docs_is_the_codes() {
    let page = fs::read_to_string(repository().join("docs/settings.md")).unwrap();
    let reference = Cli::new([]).ok("config reference");
    assert!(
        page.contains(&reference),
        "docs/settings.md is out of date; `just docs` rewrites its table"
    );
}
