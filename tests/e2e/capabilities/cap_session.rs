//! The steps of a user who works with the `cap` commands, from making keys to revoking a token.
//!
//! All steps share one directory, and each uses the files that the earlier ones left there.

use std::{fs, os::unix::fs::PermissionsExt};

use actrix_capability::Token;
use actrix_tests::{Cli, Dev, Output, assert_contains, sdk_peer};
use serde_json::Value;

/// The capability that the root grants to the team.
const ANY_ACME_TYPE: &str = "/realm/7/register/acme";
/// The narrower capability that the team passes on to the device.
const ONLY_ECHO: &str = "/realm/7/register/acme/echo";

/// Runs `actrix-mesh cap ...` in the data directory of a mesh.
struct CapCommand<'a> {
    dev: &'a Dev,
}

impl CapCommand<'_> {
    /// Runs a command that may succeed or fail.
    fn run(&self, words: &str) -> Output {
        let mut command = self.dev.cli.command(&format!("cap {words}"));
        command.current_dir(self.dev.path(""));
        Cli::output(&mut command)
    }

    /// Runs a command that must succeed, and gives what it printed.
    #[track_caller]
    fn ok(&self, words: &str) -> String {
        let output = self.run(words);
        assert_eq!(output.code, 0, "{words}: {output:?}");
        output.stdout.trim().to_owned()
    }

    /// Runs a command that must exit with 1, and name `reason` on its standard error.
    #[track_caller]
    fn fails(&self, words: &str, reason: &str) {
        let output = self.run(words);
        assert_eq!(output.code, 1, "{words}: {output:?}");
        assert!(output.stderr.contains(reason), "{words}: {output:?}");
    }
}

/// A user who has the key files `root.key`, `team.key` and `device.key`.
pub(super) struct CapSession<'a> {
    dev: &'a Dev,
    cap: CapCommand<'a>,
    root_did: String,
    team_did: String,
    device_did: String,
}

impl<'a> CapSession<'a> {
    /// Makes the three key files.
    pub(super) fn make_keys(dev: &'a Dev) -> Self {
        let cap = CapCommand { dev };
        let root_did = cap.ok("key root.key");
        let team_did = cap.ok("key team.key --secp256k1");
        let device_did = cap.ok("key device.key");

        Self {
            dev,
            cap,
            root_did,
            team_did,
            device_did,
        }
    }

    pub(super) fn a_key_file_is_private_and_never_overwritten(&self) {
        let metadata = fs::metadata(self.dev.path("root.key")).unwrap();
        assert_eq!(metadata.permissions().mode() & 0o777, 0o600);

        self.cap.fails("key root.key", "never overwritten");
    }

    /// Leaves the team's token in `team.json`, and the device's in `device.json`.
    pub(super) fn the_root_grants_and_the_team_delegates(&self) {
        let team = &self.team_did;
        self.cap.ok(&format!(
            "grant --key root.key --to {team} --capability {ANY_ACME_TYPE} --for 30d \
             --out team.json"
        ));

        let device = &self.device_did;
        let delegate = format!("delegate team.json --key team.key --to {device}");
        self.cap.ok(&format!(
            "{delegate} --capability {ONLY_ECHO} --for 1h --out device.json"
        ));

        let outliving_its_parent = format!("{delegate} --for 31d");
        self.cap.fails(&outliving_its_parent, "rule 6, lifetime");
        let overwriting_a_key = format!("{delegate} --out root.key");
        self.cap.fails(&overwriting_a_key, "not a token");

        assert_contains(
            self.cap.ok("show device.json"),
            "/realm/7/register/acme/echo   (was /realm/7/register/acme)",
        );
    }

    pub(super) fn a_delegation_keeps_its_parents_topics(&self) {
        let team = &self.team_did;
        self.cap.ok(&format!(
            "grant --key root.key --to {team} --capability /news --topic /sport --out topic.json"
        ));

        let device = &self.device_did;
        let delegate = format!("delegate topic.json --key team.key --to {device}");
        let delegated = Token::from_json(&self.cap.ok(&delegate)).unwrap();
        assert_eq!(delegated.topics(), ["/sport".parse().unwrap()]);
    }

    /// The copy has sorted members, indentation and CRLF, and is UTF-16 with a byte order mark.
    pub(super) fn a_token_verifies_after_windows_tools_have_rewritten_it(&self) {
        let original = fs::read(self.dev.path("device.json")).unwrap();
        let mut json: Value = serde_json::from_slice(&original).unwrap();
        json.sort_all_objects();

        let text = format!("\u{feff}{json:#}").replace('\n', "\r\n");
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        fs::write(self.dev.path("windows.json"), utf16).unwrap();

        let root = &self.root_did;
        self.cap.ok(&format!(
            "verify windows.json --root {root} --capability {ONLY_ECHO}"
        ));
    }

    pub(super) fn verify_says_why_it_refuses(&self) {
        let root = &self.root_did;
        let too_wide = format!("verify device.json --root {root} --capability {ANY_ACME_TYPE}");
        self.cap.fails(&too_wide, "not granted");

        let device = &self.device_did;
        let wrong_root = format!("verify device.json --root {device} --capability {ONLY_ECHO}");
        self.cap.fails(&wrong_root, "anchor");

        let not_a_token = format!("verify root.key --root {root} --capability /");
        self.cap.fails(&not_a_token, "cannot be read");
    }

    /// Creates realm 7, and leaves one identity registered there under the device's token.
    pub(super) async fn a_ticket_admits_an_sdk_node_only_as_its_type(&self) {
        let root = &self.root_did;
        self.dev.cli.ok(&format!(
            "realm create delegated --id 7 --admission capability --root {root}"
        ));
        let get_ticket = "ticket device.json --key device.key --realm 7 --type acme:echo";
        let endpoint = self.dev.in_realm(7, &self.cap.ok(get_ticket));

        // The program registers `acme:echo`, which the ticket allows, and then `acme:caller`.
        let mut nodes = sdk_peer("signed-peer");
        nodes.arg("direct").arg(endpoint.describe("").to_string());
        let output = Cli::output(&mut nodes);
        assert_contains(
            output.stderr,
            "the ticket is for /realm/7/register/acme/echo, not /realm/7/register/acme/caller",
        );

        let metrics = self.dev.metrics().await;
        let issued = metrics.sum("credential_requests_total", &[("outcome", "issued")]);
        assert_eq!(issued, 1.0);
    }

    /// Leaves the revocation of the device's token in `revoked.json`.
    pub(super) fn a_published_revocation_ends_the_identity(&self) {
        let revoke = "revoke device.json --key team.key --out revoked.json --publish";
        assert_contains(self.cap.run(revoke).stderr, "Identities ended: 1");
    }

    pub(super) fn a_context_file_holds_anchors_and_revocations(&self) {
        let root = &self.root_did;
        let verify = format!("verify device.json --context context.json --capability {ONLY_ECHO}");

        self.cap.ok("anchor init context.json --key device.key");
        self.cap.ok(&format!(
            "anchor add context.json --root {root} --provide device.json"
        ));
        self.cap.ok(&verify);

        // Each `anchor` command prints the anchors that remain.
        let add_revocation = "anchor add context.json --revocation revoked.json";
        let anchors = self.cap.ok(add_revocation);
        assert!(!anchors.contains("provide"));
        self.cap.fails(&verify, "rule 3, revocation");

        let remove_root = format!("anchor remove context.json --root {root}");
        let anchors = self.cap.ok(&remove_root);
        assert!(!anchors.contains(root));
    }
}
