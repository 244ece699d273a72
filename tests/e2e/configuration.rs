//! Settings forgive form and refuse nonsense.

use std::fs;

use actrix_tests::*;

const CLEAN: &str = "[credential]\nttl = \"10m\"\n\n[limits]\nrate = \"off\"\n\n[turn]\nallowed_peers = [\"10.0.0.0/8\", \"192.168.0.1\"]\n";

fn with_file(bytes: impl AsRef<[u8]>) -> (Cli, tempfile::NamedTempFile) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    (
        Cli::new([format!("--config={}", file.path().display())]),
        file,
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn any_form_of_a_file_gives_the_same_settings_and_what_is_shown_reads_back() {
    let show = |bytes: &[u8]| {
        let (cli, _file) = with_file(bytes);
        cli.ok("config show")
    };
    let clean = show(CLEAN.as_bytes());
    assert_contains(&clean, "ttl = \"10m\"");
    let windows = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let dotted =
        "credential.ttl = 600\nlimits.rate = false\nturn.allowed-peers = '10.0.0.0/8, 192.168.0.1'";
    for form in [
        windows.as_bytes(),
        &utf16,
        CLEAN.to_uppercase().as_bytes(),
        dotted.as_bytes(),
        clean.as_bytes(),
    ] {
        assert_eq!(show(form), clean);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn later_sources_win_and_kubernetes_variables_do_no_harm() {
    let (cli, _file) = with_file(
        "credential.ttl = '1m'\nkeys.ttl = '1m'\nkeys.tolerance = '1m'\nstore.url = 'postgres://me:hunter2@db/x'",
    );
    let injected = [
        "ACTRIX_MESH_KS_PORT",
        "ACTRIX_MESH_KS_SERVICE_HOST",
        "ACTRIX_MESH_KS_SERVICE_PORT_GRPC",
        "ACTRIX_TURN_PORT_3478_UDP_ADDR",
    ]
    .map(|name| (name, "tcp://10.0.0.1:1"));
    let output = Cli::output(
        cli.command("config show --json --set keys.tolerance=3m")
            .envs(injected)
            .envs([("ACTRIX_KEYS_TTL", "2m"), ("ACTRIX_KEYS__TOLERANCE", "2m")]),
    );
    let shown: serde_json::Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(
        [
            &shown["credential"]["ttl"],
            &shown["keys"]["ttl"],
            &shown["keys"]["tolerance"],
            &shown["store"]["url"]
        ],
        ["1m", "2m", "3m", "postgres://me:***@db/x"]
    );
    assert_contains(
        Cli::output(cli.command("config check").env("ACTRIX_KEYS_TLL", "1h")).stderr,
        "ACTRIX_KEYS_TLL: there is no setting keys.tll; the nearest is keys.ttl",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn nonsense_gets_one_sentence_with_its_line_and_no_password() {
    for (text, words) in [
        (
            "\n[signaling]\nhartbeat = '3s'",
            "line 3: there is no setting signaling.hartbeat; the nearest is signaling.heartbeat",
        ),
        (
            "otlp_endpoint = 'x'",
            "the nearest is telemetry.otlp_endpoint",
        ),
        ("keys.ttl = 'soon'", "line 1: keys.ttl must be a duration"),
        ("keys.ttl = '1h'\nKEYS.ttl = '2h'", "set twice"),
        (
            "credential.ttl = '2h'",
            "keys.tolerance is shorter than credential.ttl",
        ),
        ("turn.ports = '9-1'", "turn.ports must be"),
        ("log.level = 'lots'", "log.level"),
        ("\nstore.url = 'postgres://me:hunter2@db", "line 2"),
        (
            "store.url = 'mysql://me:hunter2@db'",
            "store.url: it must start with",
        ),
        ("cache.url = 'redis://:hunter2@:x'", "cache.url"),
    ] {
        let (cli, _file) = with_file(text);
        assert_eq!(cli.fails("config check", words), 2);
        assert!(!cli.run("config show").stderr.contains("hunter2"));
    }
    Cli::new([]).fails("serve ks", "secrets.dir is not set");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_reference_in_the_docs_is_the_codes() {
    let page = fs::read_to_string(repository().join("docs/settings.md")).unwrap();
    assert!(
        page.contains(&Cli::new([]).ok("config reference")),
        "docs/settings.md is out of date; `just docs` rewrites its table"
    );
}
